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
	linkMbit = flag.Int64("link-mbit", 100, "Mbit/s from each replica to each other in BenchmarkLossyCluster")
	linkRate = flag.Float64("link-rate", 0, "transactions a second in BenchmarkLossyCluster; 0 finds the peak")
)

// BenchmarkLossyCluster runs six replica processes over links with round trips
// of 100 ms, without and with random loss. Each run takes about a minute.
func BenchmarkLossyCluster(b *testing.B) {
	for _, loss := range []float64{0, 0.001} {
		b.Run(fmt.Sprintf("loss=%g%%", 100*loss), func(b *testing.B) {
			link := delaynet.Link{Delay: 50 * time.Millisecond, BytesPerSecond: *linkMbit * 1e6 / 8, Loss: loss}
			o := bench.Defaults()
			o.Binary, o.Rate, o.Warmup = clustertest.Binary(b), *linkRate, 20*time.Second
			for b.Loop() {
				relays := bench.Relays{Link: delaynet.Uniform(link)}
				o.Prepare = relays.Reroute
				r, err := bench.Run(b.Context(), o)
				_ = relays.Close() // nothing is lost with a relay
				if err != nil || !r.LedgersAgree {
					b.Fatal(r, err)
				}
				b.ReportMetric(r.TxPerSec, "tx/s")
				b.ReportMetric(r.LatencyP50MS, "p50-ms")
				b.ReportMetric(r.TxPerSec*r.BytesSentPerTx/float64(int64(r.N-1)*link.BytesPerSecond), "link-share")
			}
		})
	}
}
