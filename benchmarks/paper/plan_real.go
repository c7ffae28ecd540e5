package main

import "time"

// Real WANs are narrow enough that the link, not the shared cores, should be
// the limit. Only wideWAN has the bandwidth of the simulated one.
var (
	smallWAN = onMachine.over(wan, 50).withBatch(1000)
	wideWAN  = onMachine.over(wan, onWAN.Mbit)
	largeWAN = onMachine.over(wan, 6).withBatch(250).withOverlap(2)
)

// crowded is for 16 replicas at b=5000. Two open epochs keep the shared cores
// busy, and four would end in bursts as long as the measurement.
var crowded = onMachine.withOverlap(2)

var (
	// tuned is the cluster of mib bench.
	tuned    = onMachine.withF("mib5", 1).withBatch(2000).inSeries("ablation")
	switches = []string{"simd", "pooling", "overlap", "batch-verify", "gso"}
	// cryptoBound has small batches, so that checking shares is most of its work.
	cryptoBound = onMachine.withN("mib5", 16).withBatch(100).inSeries("ablation")
	rates       = []int{500, 2000, 10_000, 30_000, 60_000, 90_000}
)

func realGroups() plan {
	return plan{
		realGroup("real-f1", realF1()), realGroup("real-batch", realBatches()),
		realGroup("real-curve", realCurve()), realGroup("real-ablation", realAblations()),
		realGroup("real-n16", realN16()), realGroup("real-wan", realWANs()),
	}
}

// realGroup makes a repeat of a setting that is listed again.
func realGroup(name string, settings []setting) group {
	g, runs := group{name: name}, map[setting]int{}
	for _, s := range settings {
		warmup, duration := realSeconds(s)
		g.points = append(g.points, point{
			setting: s, Repeat: runs[s],
			Warmup: time.Duration(warmup * float64(time.Second)), Duration: time.Duration(duration * float64(time.Second)),
		})
		runs[s]++
	}
	return g
}

// realSeconds lets a saturated replica touch its memory, and QUIC open its
// congestion window, before the measurement, which then spans several blocks.
func realSeconds(s setting) (warmup, duration float64) {
	switch blockTxs := s.N * s.Batch; {
	case s.Network == wan && s.Load == lone:
		return 1.5, 4
	case s.Network == wan && s.N > 8:
		return 12, 20
	case s.Network == wan:
		return 6, 10
	case s.Load == paced && s.Rate > 30_000:
		return 8, 4
	case s.Load == paced:
		return 1.5, 2.5
	case s.N > 8 && blockTxs > 50_000:
		return 20, 30 // a block of beat takes several seconds, and the first ones longer
	case s.Cores == 1 || blockTxs > 50_000:
		return 5, 7
	case blockTxs >= 10_000:
		return 3, 4
	case s.N > 8 || blockTxs > 1000:
		return 1, 3
	}
	return 0.5, 1.5
}

// realF1 runs each variation right after the run that it is compared with.
func realF1() (settings []setting) {
	for _, name := range allProtocols {
		s := onMachine.withF(name, 1)
		settings = append(settings, s.alone(), s)
		if isMain(name) {
			settings = append(settings, s.withFault(crash), s.withFault(byzantine), s.withCores(1))
		}
	}
	return settings
}

func realBatches() (settings []setting) {
	for _, b := range batches {
		for _, name := range mainProtocols {
			settings = append(settings, onMachine.withF(name, 1).withBatch(b))
		}
	}
	return settings
}

func atRate(rate int) setting {
	s := onMachine.withF("mib5", 1).withBatch(0)
	s.Load, s.Rate = paced, rate
	return s
}

func realCurve() (settings []setting) {
	for _, rate := range rates {
		settings = append(settings, atRate(rate))
	}
	return settings
}

// realAblations spreads the baseline's repeats, so that their range shows drift.
func realAblations() []setting {
	settings := []setting{tuned}
	for _, name := range switches {
		settings = append(settings, tuned.without(name))
	}
	for _, w := range overlaps {
		settings = append(settings, tuned.withOverlap(w))
	}
	return append(settings, tuned, cryptoBound, cryptoBound.without("batch-verify"))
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
	for _, name := range mainProtocols[:2] {
		settings = append(settings, smallWAN.withN(name, 6).alone(), smallWAN.withN(name, 6))
	}
	settings = append(settings, wideWAN.withN("mib5", 6))
	for _, name := range mainProtocols {
		settings = append(settings, largeWAN.withN(name, 16).alone(), largeWAN.withN(name, 16))
	}
	return settings
}
