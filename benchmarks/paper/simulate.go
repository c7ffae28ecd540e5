package main

import (
	"errors"
	"time"

	"github.com/mibft/mib/internal/lab/sim"
)

// Two transactions stand for a batch; the simulator charges for all of it.
const simulatedTxs = 2

func (s setting) profile() (p sim.Profile) {
	switch s.Network {
	case wan:
		p = sim.WAN()
	case lan:
		p = sim.LAN()
	default:
		p = sim.Profile{Name: string(loopback), Source: "assumed", RoundTrips: [][]time.Duration{{50 * time.Microsecond}}, Jitter: 0.2}
	}
	p.Bandwidth = s.bytesPerSec()
	return p
}

// simulate runs the production core on virtual time.
func simulate(c calibration, p point) (outcome, error) {
	e := sim.Experiment{
		Seed: uint64(p.Repeat) + 1, Protocol: spec(p.Protocol), N: p.N, F: p.F, Profile: p.profile(),
		Overlap: p.Overlap, Batch: p.Batch, TxBytes: txBytes, SimulatedTxs: simulatedTxs,
		Costs: c.costs(spec(p.Protocol).Quorum(p.N, p.F)), Cores: p.Cores, SharedCores: p.Shared,
		Misbehave: string(byzantine), Warmup: p.WarmupBlocks, Blocks: p.Blocks,
	}
	e.Crashed, e.Byzantine = p.faulty()
	if p.Load == lone {
		e.InFlight = 1
	}
	if p.Shared {
		e.Profile.Sync = c.syncWait()
	}
	measure := sim.Measure
	if p.OneEpoch {
		measure = sim.MeasureEpoch
	}
	m, err := measure(e)
	if err != nil {
		return outcome{}, err
	}
	if m.Txs == 0 {
		return outcome{}, errors.New("the measured blocks were empty")
	}
	coreSeconds := m.CPU * m.Elapsed.Seconds() * float64(p.Cores)
	if !p.Shared {
		coreSeconds *= float64(p.N)
	}
	_, bytes := m.Traffic.Total()
	return outcome{
		TxPerSec: m.TxPerSecond, P50MS: 1e3 * m.LatencyP50.Seconds(), P99MS: 1e3 * m.LatencyP99.Seconds(),
		BytesPerTx:     float64(bytes) / float64(p.N-e.Crashed-e.Byzantine) / m.Txs,
		CPUMicrosPerTx: 1e6 * coreSeconds / float64(p.N-e.Crashed) / m.Txs,
		OneStepRatio:   m.OneStepRatio,
	}, nil
}
