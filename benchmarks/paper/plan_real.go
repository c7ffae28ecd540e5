package main

import (
	"slices"
	"time"

	"github.com/mibft/mib/internal/ablation"
)

// Real WANs are narrow enough that the link, not the shared cores, should be the
// limit. largeWAN is the simulated one with a fiftieth of its batch and
// bandwidth, and like the paper has one epoch at a time.
var (
	smallWAN = onMachine.over(wan, 50).withBatch(1000)
	largeWAN = onMachine.over(wan, onWAN.Mbit/50).withBatch(usualBatch / 50).withOverlap(1)
)

// Smaller batches reach a steady state sooner, which pays for the repeats.
var (
	brisk = onMachine.withBatch(1000)
	// crowded is for 16 replicas. Two open epochs keep the shared cores busy,
	// and four would end in bursts as long as the measurement.
	crowded = brisk.withOverlap(2)
)

var (
	// tuned is the cluster of mib bench.
	tuned    = onMachine.withF("mib5", 1).withBatch(2000).inSeries("ablation")
	switches = []string{ablation.SIMD.String(), ablation.Pooling.String(), ablation.Overlap.String(), ablation.BatchVerify.String(), gso}
	// cryptoBound has small batches, so that the fixed costs are most of its work.
	cryptoBound = onMachine.withN("mib5", 16).withBatch(100).inSeries("ablation")
	rates       = []int{500, 2000, 10_000, 30_000, 60_000, 90_000}
	realBatches = []int{1, 100, brisk.Batch, usualBatch}
)

// fittedSettings are all that the fit sees. They span the batches, both kinds of
// agreement, two sizes and one WAN, and leave out every latency, every fault and mib7.
var fittedSettings = []setting{
	onMachine.withF("beat", 1).withBatch(1), onMachine.withF("beat", 1).withBatch(100), onMachine.withF("beat", 1),
	onMachine.withF("mib5", 1).withBatch(1), onMachine.withF("mib5", 1).withBatch(100), onMachine.withF("mib5", 1),
	cryptoBound, smallWAN.withF("mib5", 1),
}

func (s setting) fitted() bool { return slices.Contains(fittedSettings, s) }

func realGroups() plan {
	return plan{
		realGroup("real-f1", realF1()), realGroup("real-faults", realFaults()),
		realGroup("real-curve", realCurve()), realGroup("real-ablation", realAblations()),
		realGroup("real-n16", realN16()), realGroup("real-wan", realWANs()),
	}
}

// A real setting that takes at most this long runs three times, and others twice.
const cheapRun = 3500 * time.Millisecond

func realGroup(name string, settings []setting) group {
	g := group{name: name}
	for _, s := range settings {
		warmup, duration, _ := realSeconds(s)
		p, repeats := point{setting: s, Warmup: seconds(warmup), Duration: seconds(duration)}, 2
		if p.estimate() <= cheapRun {
			repeats = 3
		}
		for p.Repeat = range repeats {
			g.points = append(g.points, p)
		}
	}
	return g
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

// realSeconds lets a saturated replica touch its memory, and QUIC open its
// congestion window, before the measurement, which then spans several blocks.
// The rest is an estimate: starting, the last answers and checking the ledgers.
func realSeconds(s setting) (warmup, duration, rest float64) {
	large, rounds := s.N > smallCluster, !spec(s.Protocol).OneStep
	switch {
	case s.Network == wan && s.Load == lone && rounds && large:
		return 2, 5, 3.5
	case s.Network == wan && s.Load == lone && rounds:
		return 1, 3, 1.5
	case s.Network == wan && s.Load == lone:
		return 1, 2, 1.2
	case s.Network == wan && rounds && large:
		return 5, 12, 8
	case s.Network == wan && rounds:
		return 4, 5, 3.5
	case s.Network == wan:
		return 3, 4.5, 3
	case s.Load == paced && s.Rate > 30_000:
		return 2.5, 2.5, 2
	case s.Load == paced:
		return 1, 1.5, 0.5
	case large && s.Load == lone && rounds:
		return 1, 3, 2
	case large && s.Load == lone:
		return 1, 1.5, 1.2
	case large && s.Batch >= crowded.Batch && rounds:
		return 3, 7, 5
	case large && s.Batch >= crowded.Batch:
		return 2, 4, 3
	case large:
		return 1.5, 2.5, 2.2
	case s.Batch >= usualBatch:
		return 2.5, 3, 2
	case s.Cores == 1:
		return 1.5, 2.5, 1.7
	case s.Batch > brisk.Batch:
		return 1.5, 2, 1.2
	case s.Batch == brisk.Batch:
		return 1, 1.8, 0.9
	}
	return 0.9, 1, 0.5
}

// realF1 has mib7b besides, for the claim about learners.
func realF1() (settings []setting) {
	for _, name := range mainProtocols {
		settings = append(settings, onMachine.withF(name, 1).alone())
	}
	for _, b := range realBatches {
		for _, name := range mainProtocols {
			if b != brisk.Batch { // those run beside their variations
				settings = append(settings, onMachine.withF(name, 1).withBatch(b))
			}
		}
	}
	return append(settings, onMachine.withF("mib7b", 1))
}

// realFaults runs each variation right after the run that it is compared with.
func realFaults() (settings []setting) {
	for _, name := range mainProtocols {
		s := brisk.withF(name, 1)
		settings = append(settings, s, s.withFault(crash), s.withFault(byzantine), s.withCores(1))
	}
	return settings
}

// atRate has the product's defaults.
func atRate(rate int) setting {
	s := onMachine.withF("mib5", 1).withBatch(0).wholeProposals()
	s.Load, s.Rate = paced, rate
	return s
}

func realCurve() (settings []setting) {
	for _, rate := range rates {
		settings = append(settings, atRate(rate))
	}
	return settings
}

func realAblations() []setting {
	settings := []setting{tuned, tuned.wholeProposals()}
	for _, name := range switches {
		settings = append(settings, tuned.without(name))
	}
	return append(settings, cryptoBound, cryptoBound.wholeProposals(), cryptoBound.without(ablation.BatchVerify.String()))
}

func realN16() (settings []setting) {
	for _, s := range []setting{crowded.alone(), crowded} {
		for _, name := range mainProtocols {
			settings = append(settings, s.withN(name, 16))
		}
	}
	return settings
}

func realWANs() (settings []setting) {
	add := func(base setting, n int, names []string) {
		for _, s := range []setting{base.alone(), base} {
			for _, name := range names {
				settings = append(settings, s.withN(name, n))
			}
		}
	}
	add(smallWAN, 6, mainProtocols[:2])
	add(largeWAN, 16, mainProtocols)
	return settings
}
