package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/mibft/mib/internal/lab/sim"
)

const (
	fitEstimate = 10 * time.Second
	// Dearer work is done in fewer, larger turns, so the fit must simulate again after each step.
	fitRounds = 4
	// guessWeight decides what the runs cannot tell apart: a constant that is e
	// times its guess counts like one run that is off by this share.
	guessWeight = 0.2
)

// constants are what the fit finds.
type constants struct {
	sim.Overheads
	// WANByte multiplies the time of a byte on a WAN, for QUIC's headers and its congestion control.
	WANByte float64
}

// overhead is one constant of the fit.
type overhead struct {
	name, unit string
	scale      float64 // of the unit
	guess      float64 // from a profile, or no overhead at all
	field      func(*constants) *float64
	// time is what it prices in the replicas, and in their clients. It is nil for the time of a link.
	time func(sim.Work) (replicas, clients time.Duration)
}

var overheads = [...]overhead{
	{
		"a synced write", "µs", 1e3, 300e3, func(o *constants) *float64 { return &o.Sync },
		func(w sim.Work) (_, _ time.Duration) { return w.Syncs, 0 },
	},
	{
		"a burst of packets to a peer, at both ends together", "µs", 1e3, 80e3, func(o *constants) *float64 { return &o.Burst },
		func(w sim.Work) (_, _ time.Duration) { return w.Bursts, 0 },
	},
	{
		"an HTTP request, at each end", "µs", 1e3, 150e3, func(o *constants) *float64 { return &o.Request },
		func(w sim.Work) (_, _ time.Duration) { return w.Requests, w.ClientRequests },
	},
	{
		"a transaction, in the load generator", "µs", 1e3, 1e3, func(o *constants) *float64 { return &o.ClientTx },
		func(w sim.Work) (_, _ time.Duration) { return 0, w.ClientTxs },
	},
	{
		"all other work, over its micro-benchmark", "times", 1, 1, func(o *constants) *float64 { return &o.Slowdown },
		func(w sim.Work) (_, _ time.Duration) { return w.Rest, 0 },
	},
	{"a byte on a WAN, over what the bandwidth allows", "times", 1, 1, func(o *constants) *float64 { return &o.WANByte }, nil},
}

// logs holds the logarithm of each overhead over its guess, which keeps them positive.
type logs [len(overheads)]float64

func (l logs) overheads() (o constants) {
	for i, c := range overheads {
		*c.field(&o) = c.guess * math.Exp(l[i])
	}
	return o
}

// equation says that a simulated time is short of the real one by a factor of
// e^miss, and which shares of it the overheads make up.
type equation struct {
	shares logs
	miss   float64
}

// target is a real setting's medians, and the simulation that is to match them.
type target struct {
	twin              point
	txPerSec, cpuTime float64
}

// targets are the finished settings that the fit may see.
func (r *results) targets(machineCores int) (all []target) {
	for _, s := range r.where(setting.fitted) {
		all = append(all, target{steadyPoint(s.twin(machineCores)), r.of(s, throughput), r.of(s, cpuTime)})
	}
	return all
}

// equations take a WAN to be limited by its links, and loopback by the cores.
func (t target) equations(m model) ([]equation, error) {
	o, work, err := m.simulate(t.twin)
	if err != nil {
		return nil, fmt.Errorf("fitting to %s: %w", t.twin.describe(), err)
	}
	whole := equation{miss: math.Log(o.TxPerSec / t.txPerSec)}
	own := equation{miss: math.Log(t.cpuTime / o.CPUMicrosPerTx)}
	for i, c := range overheads {
		switch onWAN := t.twin.Network == wan; {
		case onWAN && c.time == nil:
			whole.shares[i] = 1
		case !onWAN && c.time != nil:
			replicas, clients := c.time(work)
			whole.shares[i], own.shares[i] = float64(replicas+clients)/float64(work.Total()), float64(replicas)/float64(work.Replicas())
		}
	}
	return []equation{whole, own}, nil
}

// fitOverheads finds the overheads under which simulations best match the
// targets' speed and CPU time. Without targets they are the guesses.
func fitOverheads(ctx context.Context, c calibration, targets []target) (constants, error) {
	var at logs
	for range fitRounds {
		found, failures := make([][]equation, len(targets)), make([]error, len(targets))
		var running sync.WaitGroup
		for i, t := range targets {
			running.Go(func() { found[i], failures[i] = t.equations(model{c, at.overheads()}) })
		}
		running.Wait()
		if err := errors.Join(append(failures, ctx.Err())...); err != nil {
			return constants{}, err
		}
		at = at.improved(slices.Concat(found...))
	}
	return at.overheads(), nil
}

// improved is a step of Gauss and Newton, solved one constant at a time. The
// shares hold only nearby, so no constant moves by more than a factor of e.
func (l logs) improved(equations []equation) logs {
	const sweeps, pull = 1000, guessWeight * guessWeight
	var step logs
	for range sweeps {
		for i := range step {
			slope, curvature := -pull*(l[i]+step[i]), pull
			for _, e := range equations {
				left := e.miss
				for j, share := range e.shares {
					left -= share * step[j]
				}
				slope, curvature = slope+e.shares[i]*left, curvature+e.shares[i]*e.shares[i]
			}
			step[i] = min(max(step[i]+slope/curvature, -1), 1)
		}
	}
	for i := range l {
		l[i] += step[i]
	}
	return l
}
