package main

import (
	"slices"
	"time"

	"github.com/mibft/mib/protocol"
)

// pointEffort is the CPU time that a cheap simulated setting may use on more
// blocks or seeds than it must have.
const (
	pointEffort = 200 * time.Millisecond
	mostSeeds   = 5
)

func isMain(name string) bool { return slices.Contains(mainProtocols, name) }

func simulatedGroups() plan {
	return plan{
		simulatedGroup("sim-cores", simulatedCores()), simulatedGroup("sim-overlap", simulatedOverlaps()),
		simulatedGroup("sim-batch", simulatedBatches()), simulatedGroup("sim-same-n", simulatedSameN()),
		simulatedGroup("sim-faults", simulatedFaults()),
		simulatedGroup("sim-same-f", simulatedSameF(1, 5, 10)), simulatedGroup("sim-same-f-large", simulatedSameF(15, 20)),
	}
}

// simulatedGroup repeats a single epoch under several seeds, most of all where
// coins decide its length.
func simulatedGroup(name string, settings []setting) group {
	g := group{name: name}
	for _, s := range settings {
		if !s.OneEpoch {
			g.points = append(g.points, steadyPoint(s))
			continue
		}
		leastSeeds := 1
		if s.N <= slices.Max(sameNs) && s.Network == wan && (s.Protocol == "beat" || s.Fault != healthy) {
			leastSeeds = 3
		}
		for seed := range min(max(int(pointEffort/epochEffort(s)), leastSeeds), mostSeeds) {
			g.points = append(g.points, point{setting: s, Repeat: seed, Blocks: 1})
		}
	}
	return g
}

// steadyPoint is one longer run. Overlapping epochs end in bursts, of which the
// first two are unlike the rest.
func steadyPoint(s setting) point {
	bursts := min(max(int(pointEffort/epochEffort(s))/s.Overlap-2, 3, 8/s.Overlap), 16)
	return point{setting: s, WarmupBlocks: 2 * s.Overlap, Blocks: bursts * s.Overlap}
}

// epochEffort estimates the CPU time that simulating one epoch takes.
func epochEffort(s setting) time.Duration {
	const perMessage, perPair = 4 * time.Microsecond, 30 * time.Microsecond
	p := spec(s.Protocol)
	votes := 1 // in one agreement, from one replica to another
	if p.Broadcast == protocol.AVID {
		votes++
	}
	if !p.OneStep {
		votes += 10
	}
	messages := p.Quorum(s.N, s.F).M + s.N*votes
	messages += messages * max(0, s.N-30) / 70 // each gets dearer as the state outgrows the caches
	return time.Duration(s.N*s.N) * (time.Duration(messages)*perMessage + perPair)
}

// twins simulates each real setting that the simulator can express.
func twins(onCores plan, machineCores int) group {
	var settings []setting
	for _, p := range onCores.points() {
		if p.Repeat == 0 && !p.Whole && p.Off == "" {
			settings = append(settings, p.twin(machineCores))
		}
	}
	return simulatedGroup("sim-error", settings)
}

func simulatedCores() (settings []setting) {
	for _, base := range []setting{epochOnLAN, epochOnWAN, onLAN, onWAN} {
		for _, name := range mainProtocols {
			settings = append(settings, base.withF(name, 1), base.withF(name, 1).withCores(1))
		}
	}
	return settings
}

// overlapBatch leaves the link idle for most of one epoch.
const overlapBatch = 1000

func simulatedOverlaps() (settings []setting) {
	for _, name := range mainProtocols {
		for _, w := range overlaps {
			settings = append(settings, onWAN.withN(name, 16).withBatch(overlapBatch).withOverlap(w))
		}
	}
	return settings
}

func simulatedBatches() (settings []setting) {
	for _, name := range allProtocols {
		for _, b := range batches {
			settings = append(settings, epochOnLAN.withF(name, 1).withBatch(b), epochOnWAN.withF(name, 1).withBatch(b), epochOnWAN.withN(name, 16).withBatch(b))
		}
	}
	return settings
}

func simulatedSameN() (settings []setting) {
	for _, n := range sameNs {
		for _, name := range allProtocols {
			if n == slices.Max(sameNs) && !isMain(name) {
				continue
			}
			s := epochOnWAN.withN(name, n)
			settings = append(settings, s.alone(), s)
			if isMain(name) && slices.Contains(lanNs, n) {
				settings = append(settings, epochOnLAN.withN(name, n).alone(), epochOnLAN.withN(name, n))
			}
			if n == sameNs[0] {
				settings = append(settings, onWAN.withN(name, n))
			}
		}
	}
	return settings
}

var faultFs = []int{1, 5, 10}

func simulatedFaults() (settings []setting) {
	for _, name := range mainProtocols {
		for _, kind := range faults {
			settings = append(settings, epochOnLAN.withF(name, 1).withFault(kind))
			for _, f := range faultFs {
				settings = append(settings, epochOnWAN.withF(name, f).withFault(kind))
			}
		}
	}
	return settings
}

// simulatedSameF keeps fewer protocols as f grows, and at last only the two that a claim compares.
func simulatedSameF(fs ...int) (settings []setting) {
	for _, f := range fs {
		for _, name := range allProtocols {
			s := epochOnWAN.withF(name, f)
			switch {
			case f <= 5 || f <= 10 && isMain(name):
				settings = append(settings, s.alone(), s)
			case name == "mib7" || name == "mib7b":
				settings = append(settings, s)
			}
		}
	}
	return settings
}
