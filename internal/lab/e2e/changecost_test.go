package e2e

import (
	"flag"
	"math"
	"os/exec"
	"slices"
	"testing"

	"github.com/mibft/mib/internal/lab/bench"
	"github.com/mibft/mib/internal/lab/localcluster/clustertest"
)

var costRounds = flag.Int("cost-rounds", 0, "compare a changed with an unchanged cluster in this many rounds, at least 2")

// A machine's speed drifts by more than the difference in question. So each round loads
// the unchanged cluster, the changed one twice, and the unchanged one again.
func TestTheCostOfHavingChanged(t *testing.T) {
	if *costRounds < 2 {
		t.Skip("needs -cost-rounds")
	}
	t.Setenv("GOMAXPROCS", "1") // as mib bench gives its own replicas on a small machine
	unchanged, changed := newFounders(t, "mib5", 6), newFounders(t, "mib5", 6)
	unchanged.start(first(6))
	changed.start(first(6))
	s := newConsortium(changed)
	fresh := s.newcomers(1)
	startHosts(fresh...)
	s.change(slices.Concat(s.members[:5], fresh), "--replace", "5="+fresh[0].card())
	s.endLoad()
	operate(t, "member", "refresh", "--cluster", changed.File())
	clustertest.WaitReady(t, unchanged.Cluster)

	compare := func(what string, figure func(*bench.Result) float64, flags ...string) {
		measure := func(c *cluster) float64 { return figure(benchOnce(t, c, flags)) }
		var before, after, ratios []float64
		for range *costRounds {
			a, b, c, d := measure(unchanged), measure(changed), measure(changed), measure(unchanged)
			before, after, ratios = append(before, a, d), append(after, b, c), append(ratios, (b+c)/(a+d))
		}
		t.Logf("%s: %.5g unchanged and %.5g changed; the ratio is %.3f, with a standard error of %.3f", what, mean(before), mean(after), mean(ratios), standardError(ratios))
	}
	compare("median ms at 2,000 tx/s", func(r *bench.Result) float64 { return r.LatencyP50MS }, "--rate", "2000", "--warmup", "100ms", "--duration", "600ms")
	compare("peak tx/s", func(r *bench.Result) float64 { return r.TxPerSec }, "--warmup", "300ms", "--duration", "1s")
}

func benchOnce(t *testing.T, c *cluster, flags []string) *bench.Result {
	out, err := exec.CommandContext(t.Context(), clustertest.Binary(t), append([]string{"bench", "--json", "--cluster", c.File()}, flags...)...).Output()
	check(t, err)
	result := decode[bench.Result](t, out)
	if result.Crashed > 0 || result.Failures > 0 || result.TxPerSec == 0 {
		t.Fatalf("the load was not served by all: %s", out)
	}
	return &result
}

func mean(values []float64) (sum float64) {
	for _, value := range values {
		sum += value
	}
	return sum / float64(len(values))
}

func standardError(values []float64) float64 {
	centre, squares, n := mean(values), 0.0, float64(len(values))
	for _, value := range values {
		squares += (value - centre) * (value - centre)
	}
	return math.Sqrt(squares / (n - 1) / n)
}
