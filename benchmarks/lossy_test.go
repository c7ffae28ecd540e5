package benchmarks

import (
	"flag"
	"fmt"
	"testing"
	"time"

	"github.com/mibft/mib/internal/lab/bench"
	"github.com/mibft/mib/internal/lab/delaynet"
	"github.com/mibft/mib/internal/lab/localcluster/clustertest"
)

var (
	linkMbit     = flag.Int64("link-mbit", 100, "Mbit/s out of each replica in BenchmarkLossyCluster; each peer gets a fifth")
	linkRate     = flag.Float64("link-rate", 0, "transactions a second in BenchmarkLossyCluster; 0 finds the peak")
	linkInFlight = flag.Int("link-in-flight", 0, "transactions in flight at each replica in BenchmarkLossyCluster; 0 is as in mib bench")
	linkBatch    = flag.Int("link-batch", 0, "the most transactions in a proposal in BenchmarkLossyCluster; 0 is the replicas' own limit")
	linkTick     = flag.Duration("link-tick", 5*time.Millisecond, "how often the relays deliver in BenchmarkLossyCluster; 0 is packet by packet, which needs more cores")
	linkTime     = flag.Duration("link-time", 20*time.Second, "length of the warm-up, and of the measurement, in BenchmarkLossyCluster")
)

// BenchmarkLossyCluster runs six replica processes over links with round trips
// of 100 ms, without and with random loss. The link's share is that of messages;
// QUIC's headers and acknowledgements come on top.
func BenchmarkLossyCluster(b *testing.B) {
	o := bench.Defaults()
	o.Rate, o.InFlight, o.Batch = *linkRate, *linkInFlight, *linkBatch
	o.Warmup, o.Duration = *linkTime, *linkTime
	bytesPerSecond := *linkMbit * 1e6 / 8
	var lossless float64
	for _, loss := range []float64{0, 0.001} {
		b.Run(fmt.Sprintf("loss=%g%%", 100*loss), func(b *testing.B) {
			o.Binary = clustertest.Binary(b)
			link := delaynet.Link{Delay: 50 * time.Millisecond, BytesPerSecond: bytesPerSecond / int64(o.N-1), Loss: loss, Tick: *linkTick}
			for b.Loop() {
				relays := bench.Relays{Link: delaynet.Uniform(link)}
				o.Prepare = relays.Reroute
				r, err := bench.Run(b.Context(), o)
				_ = relays.Close() // nothing is lost with a relay
				if err != nil || !r.LedgersAgree || r.CPUMicrosPerTx == nil {
					b.Fatal(r, err)
				}
				b.ReportMetric(r.TxPerSec, "tx/s")
				b.ReportMetric(r.LatencyP50MS, "p50-ms")
				b.ReportMetric(r.TxPerSec*r.BytesSentPerTx/float64(bytesPerSecond), "link-share")
				b.ReportMetric(100*relays.Dropped(), "%dropped")
				b.ReportMetric(r.TxPerSec**r.CPUMicrosPerTx*float64(r.N)/1e6, "replica-cores")
				if loss == 0 {
					lossless = r.TxPerSec
				} else if lossless > 0 {
					b.ReportMetric(r.TxPerSec/lossless, "of-lossless")
				}
			}
		})
	}
}
