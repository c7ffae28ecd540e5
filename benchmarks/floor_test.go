package benchmarks

import (
	"testing"

	"github.com/mibft/mib/benchmarks/internal/floor"
)

// BenchmarkFloor reports the CPU time of each part for one transaction at one
// replica, and the throughput at which six replicas would fill this machine.
func BenchmarkFloor(b *testing.B) {
	var sum floor.Costs
	for b.Loop() {
		costs, err := floor.Measure(b.TempDir(), floor.UsualEpochs)
		if err != nil {
			b.Fatal(err)
		}
		for part := range sum {
			sum[part] += costs[part]
		}
	}
	for part, name := range floor.Parts {
		sum[part] /= float64(b.N)
		b.ReportMetric(sum[part], name+"-cpu-ns/tx")
	}
	b.ReportMetric(sum.Total(), "cpu-ns/tx")
	b.ReportMetric(sum.TxPerSec(), "tx/s")
	b.ReportMetric(0, "ns/op")
}
