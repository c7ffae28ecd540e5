package main

import (
	"context"
	"log"
	"slices"
	"sync/atomic"
	"time"

	"github.com/mibft/mib/benchmarks/peers/internal/wan"
	"github.com/mibft/mib/internal/lab/load"
)

// A trial is one run on the long links. Its fault lasts from the end of the
// warm-up to the end of the measured time. A nil trial is plain loopback.
type trial struct {
	network          wan.Network
	fault            wan.Fault
	warmup, duration time.Duration
	began            time.Time
	answered         []atomic.Uint64 // transactions, by second
}

func newTrial(fault wan.Fault, warmup, duration time.Duration) *trial {
	if fault == "" {
		return nil
	}
	return &trial{fault: fault, warmup: warmup, duration: duration, answered: make([]atomic.Uint64, (warmup+duration)/time.Second)}
}

func (t *trial) links() *wan.Network {
	if t == nil {
		return nil
	}
	return &t.network
}

// begin starts the clock, and returns the targets to load from now on. Where
// there is a choice the victim is none of them, so that no client has to fail over.
func (t *trial) begin(targets []load.Target) []load.Target {
	if t == nil {
		return targets
	}
	t.began = time.Now()
	for at, fault := range map[time.Duration]wan.Fault{t.warmup: t.fault, t.warmup + t.duration: wan.None} {
		time.AfterFunc(at, func() {
			if err := t.network.Set(fault); err != nil {
				log.Fatal(err)
			}
		})
	}
	counted := make([]load.Target, len(targets))
	for i, target := range targets {
		counted[i] = countedTarget{target, t}
	}
	if len(counted) == 1 {
		return counted
	}
	return slices.Delete(counted, wan.Victim, wan.Victim+1)
}

// timeline returns the transactions answered in each second.
func (t *trial) timeline() (counts []uint64) {
	for i := 0; t != nil && i < len(t.answered); i++ {
		counts = append(counts, t.answered[i].Load())
	}
	return counts
}

type countedTarget struct {
	load.Target
	trial *trial
}

func (c countedTarget) Submit(ctx context.Context, batch []byte, positions []load.Position) error {
	err := c.Target.Submit(ctx, batch, positions)
	if second := int(time.Since(c.trial.began) / time.Second); err == nil && second < len(c.trial.answered) {
		c.trial.answered[second].Add(uint64(len(positions)))
	}
	return err
}
