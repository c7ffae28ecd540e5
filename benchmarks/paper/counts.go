package main

import (
	"fmt"
	"time"

	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/internal/lab/sim"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// countTable counts messages and steps in one epoch on a network whose every
// frame takes one step. That is so quick that the results are not saved.
func countTable() (table, error) {
	const f, step = 2, 10 * time.Millisecond
	t := table{{"protocol", "n", "messages a broadcast: paper", "simulated", "steps to agree on a subset: paper", "simulated"}}
	for _, c := range []struct {
		name, formula, steps string
		messages             func(n int) int
	}{
		{"beat", "2n²+n", "at least 6", func(n int) int { return 2*n*n + n }},
		{"mib5", "n²+n", "3", func(n int) int { return n*n + n }},
		{"mib7", "35f²+17f+2", absent, func(int) int { return 35*f*f + 17*f + 2 }},
	} {
		n := spec(c.name).Resilience*f + 1
		m, err := sim.MeasureEpoch(sim.Experiment{Protocol: spec(c.name), N: n, Profile: sim.Lockstep(step), Batch: 1, AlwaysShards: true})
		if err != nil {
			return nil, err
		}
		var sent uint64
		for _, kind := range []wire.Kind{wire.KindInit, wire.KindWitness, wire.KindWitnessRoot, wire.KindReady, wire.KindLearn} {
			sent += m.Traffic[kind].Messages
		}
		steps := (m.Stages[core.StageDisperse].Mean() + m.Stages[core.StageAgree].Mean()) / step
		t.add("`"+c.name+"`", fmt.Sprint(n), fmt.Sprintf("%s = %d", c.formula, c.messages(n)),
			fmt.Sprintf("%d + %d to oneself", int(sent)/n, toOneself(spec(c.name), n, f)), c.steps, fmt.Sprint(int(steps)))
	}
	return t, nil
}

// toOneself is the messages that the paper counts and that never reach a
// network: the proposer's first, and one of each later step at each active replica.
func toOneself(p protocol.Spec, n, f int) int {
	if p.Broadcast == protocol.AVID {
		return 1 + 2*p.Quorum(n, f).M
	}
	return 1 + p.Quorum(n, f).M
}
