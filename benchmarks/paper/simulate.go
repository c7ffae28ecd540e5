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

// model is all that prices a simulation.
type model struct {
	calibration
	overheads constants
}

// simulate runs the production core on virtual time.
func (c model) simulate(p point) (outcome, sim.Work, error) {
	e := sim.Experiment{
		Seed: uint64(p.Repeat) + 1, Protocol: spec(p.Protocol), N: p.N, F: p.F, Profile: p.profile(),
		AlwaysShards: !p.Whole, Overlap: p.Overlap, Batch: p.Batch, TxBytes: txBytes, SimulatedTxs: simulatedTxs,
		Costs: c.costs(spec(p.Protocol).Quorum(p.N, p.F)), Cores: p.Cores, SharedCores: p.Shared,
		Misbehave: string(byzantine), Warmup: p.WarmupBlocks, Blocks: p.Blocks,
	}
	e.Costs.Overheads, e.Requests = c.overheads.Overheads, p.Batch/p.requestTxs()
	e.Crashed, e.Byzantine = p.faulty()
	if p.Load == lone {
		e.InFlight = 1
	}
	if p.Network == wan {
		e.Profile.Bandwidth /= c.overheads.WANByte
	}
	if p.Shared {
		e.Profile.Sync = c.syncWait()
		e.PairBandwidth, e.Profile.Bandwidth = e.Profile.Bandwidth/float64(p.N-1), 0 // as the relays divide it
	}
	measure := sim.Measure
	if p.OneEpoch {
		measure = sim.MeasureEpoch
	}
	m, err := measure(e)
	if err != nil {
		return outcome{}, m.Work, err
	}
	if m.Txs == 0 {
		return outcome{}, m.Work, errors.New("the measured blocks were empty")
	}
	_, bytes := m.Traffic.Total()
	return outcome{
		TxPerSec: m.TxPerSecond, P50MS: 1e3 * m.LatencyP50.Seconds(), P99MS: 1e3 * m.LatencyP99.Seconds(),
		BytesPerTx:     float64(bytes) / float64(p.N-e.Crashed-e.Byzantine) / m.Txs,
		CPUMicrosPerTx: 1e6 * m.Work.Replicas().Seconds() / float64(p.N-e.Crashed) / m.Txs,
		OneStepRatio:   m.OneStepRatio,
	}, m.Work, nil
}
