package sim

import (
	"slices"

	"github.com/mibft/mib/protocol"
)

func liesInSync(mode string) bool {
	return mode == "forge-lists" || mode == "stall-lists" || mode == "false-retention"
}

// drawSkipping decides who keeps what, and often has the log run away from a replica.
func (d *drawing) drawSkipping() {
	aimed := slices.ContainsFunc(d.Adversaries, func(a Adversary) bool { return slices.ContainsFunc(a.Modes, liesInSync) })
	if aimed && d.oneIn(2) || aimed && d.choices.Adversary != "" {
		d.Retain = 1
	}
	for replica := range d.N {
		// A correct replica on old links could be stranded, and then counts among the f.
		if d.oneIn(8) && d.Snapshots.Interval == 0 && (d.Retain == 0 || d.faulty.Has(replica) && !d.isHonest(replica)) {
			d.OldLinks.Add(replica)
		}
		if d.oneIn(3) {
			d.PreferBlocks.Add(replica)
		}
		if d.oneIn(16) {
			d.Archives.Add(replica)
		}
	}
	if d.Retain > 0 && d.N <= 8 && d.choices.Faults == "" && d.choices.Requests == 0 && (aimed || d.oneIn(3)) {
		d.drawAbsence()
	}
}

func (d *drawing) isHonest(replica int) bool {
	return slices.ContainsFunc(d.Adversaries, func(a Adversary) bool { return a.Replica == replica && isHonest(a.Modes) })
}

// drawAbsence keeps the victim away for more blocks than are retained, and lets the load
// go on while it comes back.
func (d *drawing) drawAbsence() {
	away := Fault{Kind: pick(d.random, Crash, Cut, Stall), Replicas: protocol.Only(d.Victim), At: d.steps(pick(d.random, 1, 40))}
	at, blocks := away.At, d.Overlap+int(d.Retain)+1+d.random.IntN(3)
	for block := range blocks + d.random.IntN(3) {
		at += d.steps(pick(d.random, 100, 1000, 1000))
		for _, replica := range d.random.Perm(d.N)[:pick(d.random, 1, d.N)] {
			r := Request{At: at, To: protocol.Only(replica), Txs: d.MaxBatch.Txs, TxBytes: 8}
			if d.oneIn(4) {
				r.To.Add(d.Victim)
			}
			if d.oneIn(4) {
				r.RepeatAt = at + 1 + d.steps(1000)
			}
			d.Requests = append(d.Requests, r)
		}
		if block == blocks-1 {
			away.For = at - away.At + d.steps(500)
		}
	}
	d.Faults = append(d.Faults, away)
	if d.oneIn(2) { // in the middle of the transfer
		kind := pick(d.random, Crash, Crash, Cut)
		d.Faults = append(d.Faults, Fault{Kind: kind, Replicas: pick(d.random, away.Replicas, d.someReplicas(false)), At: away.At + away.For + d.steps(40), For: d.steps(10)})
	}
}
