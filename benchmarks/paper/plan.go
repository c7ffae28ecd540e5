package main

import (
	"regexp"
	"slices"
	"time"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/lab/sim"
	"github.com/mibft/mib/protocol"
)

const (
	usualOverlap = config.DefaultOverlap
	usualBatch   = 5000
)

// The settings that all others vary.
var (
	onMachine = setting{
		Source: measured, Batch: usualBatch, Overlap: usualOverlap, Load: saturated,
		Network: loopback, Fault: healthy, Shared: true,
	}
	// onWAN gives every replica the two cores of the paper's t2.medium.
	onWAN = setting{
		Source: simulated, Batch: usualBatch, Overlap: usualOverlap, Load: saturated, Fault: healthy, Cores: 2,
	}.over(wan, mbitOf(sim.WAN()))
	onLAN = onWAN.over(lan, mbitOf(sim.LAN()))
	// The paper's protocols do not overlap epochs, so one epoch is what compares
	// with them. It is also what makes 141 replicas affordable.
	epochOnWAN, epochOnLAN = onWAN.oneEpoch(), onLAN.oneEpoch()
)

var (
	allProtocols  = protocol.Names()
	mainProtocols = []string{"beat", "mib5", "mib7"}
	batches       = []int{1, 10, 100, 1000, usualBatch}
	sameNs        = []int{16, 31, 46}
	lanNs         = sameNs[:2]
	sameFs        = []int{1, 5, 10, 15, 20}
	faults        = []fault{healthy, crash, byzantine}
	overlaps      = []int{1, 2, 4, 8}
)

func mbitOf(p sim.Profile) int { return int(p.Bandwidth * 8 / 1e6) }

// group is the unit that --only selects. Groups may share points.
type group struct {
	name   string
	points []point
}

type plan []group

func fullPlan(machineCores int) plan {
	onCores := realGroups()
	return slices.Concat(onCores, plan{twins(onCores, machineCores)}, simulatedGroups())
}

// quickPlan keeps the small clusters, runs each once, and is rough.
func quickPlan(machineCores int) (quick plan) {
	for _, g := range fullPlan(machineCores) {
		kept := group{name: g.name}
		for _, p := range g.points {
			small := p.N <= 16
			if p.Shared {
				small = p.N <= 6 && slices.Contains(mainProtocols, p.Protocol) && p.Network != wan
			}
			if (small || p.fitted()) && p.Repeat == 0 {
				p.WarmupBlocks, p.Blocks = min(p.WarmupBlocks, p.Overlap), min(p.Blocks, 2*p.Overlap)
				kept.points = append(kept.points, p)
			}
		}
		if len(kept.points) > 0 {
			quick = append(quick, kept)
		}
	}
	return quick
}

func (p plan) matching(names *regexp.Regexp) plan {
	return slices.DeleteFunc(slices.Clone(p), func(g group) bool { return !names.MatchString(g.name) })
}

// fitted lists the points that simulations depend on.
func (p plan) fitted() []point {
	return slices.DeleteFunc(p.points(), func(q point) bool { return !q.fitted() })
}

// points lists each point once, in order.
func (p plan) points() (points []point) {
	seen := map[point]bool{}
	for _, g := range p {
		for _, q := range g.points {
			if !seen[q] {
				seen[q], points = true, append(points, q)
			}
		}
	}
	return points
}

// estimate is the time that a point takes on the two-core machine that the plan
// was sized on. Progress corrects it by what it observes.
func (p point) estimate() time.Duration {
	if p.Source == simulated {
		return time.Duration(p.WarmupBlocks+p.Blocks) * epochEffort(p.setting)
	}
	_, _, rest := realSeconds(p.setting)
	return p.Warmup + p.Duration + seconds(rest)
}

func estimate(points []point) (total time.Duration) {
	for _, p := range points {
		total += p.estimate()
	}
	return total
}
