package benchmarks

import (
	"encoding/binary"
	"flag"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/lab/localcluster"
	"github.com/mibft/mib/internal/lab/localcluster/clustertest"
)

var orderedTxs = flag.Int("ordered-txs", 1<<18, "transactions of 250 bytes that a round of BenchmarkOrdered submits each way")

// BenchmarkOrdered compares one SDK client's throughput with and without an
// order, on six replica processes, with every receipt verified. Without an
// order the client keeps eight requests open, as Submit does.
func BenchmarkOrdered(b *testing.B) {
	const txBytes, openRequests = 250, 8
	dir := filepath.Join(b.TempDir(), "cluster")
	var o localcluster.Options
	o.Setup.Dir = dir
	clustertest.Start(b, o)
	c, err := client.Open(filepath.Join(dir, config.ClusterFile), client.Options{Timeout: clustertest.Patience})
	if err != nil {
		b.Fatal(err)
	}
	defer c.Close()

	var number uint64
	timed := func(submit func([][]byte) error) time.Duration {
		txs := slices.Collect(slices.Chunk(make([]byte, *orderedTxs*txBytes), txBytes))
		for _, tx := range txs {
			number++
			binary.BigEndian.PutUint64(tx, number)
		}
		began := time.Now()
		if err := submit(txs); err != nil {
			b.Fatal(err)
		}
		return time.Since(began)
	}
	inOrder := func(txs [][]byte) error {
		_, err := c.SubmitOrdered(b.Context(), txs)
		return err
	}
	inAnyOrder := func(txs [][]byte) error {
		var calls errgroup.Group
		for part := range slices.Chunk(txs, len(txs)/openRequests+1) {
			calls.Go(func() error {
				_, err := c.SubmitBatch(b.Context(), part)
				return err
			})
		}
		return calls.Wait()
	}
	timed(inAnyOrder) // warms the replicas up
	var ordered, unordered time.Duration
	for b.Loop() {
		ordered += timed(inOrder)
		unordered += timed(inAnyOrder)
	}
	total := float64(b.N * *orderedTxs)
	b.ReportMetric(total/ordered.Seconds(), "ordered-tx/s")
	b.ReportMetric(total/unordered.Seconds(), "unordered-tx/s")
	b.ReportMetric(unordered.Seconds()/ordered.Seconds(), "ordered/unordered")
}
