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

func TestTheCostOfHavingChanged(t *testing.T) {
	if *costRounds < 2 {
		t.Skip("needs -cost-rounds")
	}
	t.Setenv("GOMAXPROCS", "1") // as mib bench gives its own replicas on a small machine
	t.Run("latency", func(t *testing.T) {
		compareAcrossAChange(t, "median ms at 2,000 tx/s", func(c *cluster) float64 {
			return benchOnce(t, c, "--rate", "2000", "--warmup", "100ms", "--duration", "600ms").LatencyP50MS
		})
	})
	t.Run("peak", func(t *testing.T) { // longer, since a saturated cluster makes few blocks
		compareAcrossAChange(t, "peak tx/s", func(c *cluster) float64 { return benchOnce(t, c, "--warmup", "500ms", "--duration", "2s").TxPerSec })
	})
}

// A machine's speed drifts by more than the difference in question, and two clusters
// that are set up alike may differ too. So one cluster is measured against a control, in
// loads that alternate, both before and after it replaces a member.
func compareAcrossAChange(t *testing.T, what string, measure func(*cluster) float64) {
	control, subject := newFounders(t, "mib5", 6), newFounders(t, "mib5", 6)
	for _, c := range []*cluster{control, subject} {
		c.start(first(6))
		clustertest.WaitReady(t, c.Cluster)
		measure(c) // the first load is slower
	}
	ratio := func(when string) (value, standardError float64) {
		var controls, ratios []float64
		for range *costRounds {
			a, b, c, d := measure(control), measure(subject), measure(subject), measure(control)
			controls, ratios = append(controls, a, d), append(ratios, (b+c)/(a+d))
		}
		t.Logf("%s, %s the change: %.3f ± %.3f of the control's %.5g", what, when, mean(ratios), errorOfMean(ratios), mean(controls))
		return mean(ratios), errorOfMean(ratios)
	}
	before, beforeError := ratio("before")
	s := newConsortium(subject)
	fresh := s.newcomers(1)
	startHosts(fresh...)
	s.change(slices.Concat(s.members[:5], fresh), "--replace", "5="+fresh[0].card())
	s.endLoad()
	s.sdk.Close()
	operate(t, "member", "refresh", "--cluster", subject.File())
	measure(subject) // the newcomer's first
	after, afterError := ratio("after")
	t.Logf("%s, after over before: %.3f, with a standard error of %.3f", what, after/before, after/before*math.Hypot(beforeError/before, afterError/after))
}

func benchOnce(t *testing.T, c *cluster, flags ...string) *bench.Result {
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

func errorOfMean(values []float64) float64 {
	centre, squares, n := mean(values), 0.0, float64(len(values))
	for _, value := range values {
		squares += (value - centre) * (value - centre)
	}
	return math.Sqrt(squares / (n - 1) / n)
}
