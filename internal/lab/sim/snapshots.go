package sim

import (
	"cmp"
	"slices"

	"github.com/mibft/mib/protocol"
)

// Snapshots says who runs an application with snapshots. The zero value has none.
type Snapshots struct {
	Interval uint64
	Runs     protocol.Set
	Flawed   protocol.Set // these save a wrong state, and are otherwise correct
}

func liesInSnapshots(mode string) bool {
	return mode == "forge-snapshots" || mode == "forge-chunks" || mode == "stall-chunks"
}

// drawSnapshots gives some schedules an application, and a crash that may take
// its state when the log has been pruned.
func (d *drawing) drawSnapshots() {
	attacked := slices.ContainsFunc(d.Adversaries, func(a Adversary) bool { return slices.ContainsFunc(a.Modes, liesInSnapshots) })
	if !attacked && !d.oneIn(16) {
		return
	}
	s := Snapshots{Interval: pick[uint64](d.random, 1, 1, 2, 3), Runs: d.faulty}
	for _, replica := range d.random.Perm(d.N)[:pick(d.random, d.N, d.F+1+d.random.IntN(d.N-d.F))] {
		s.Runs.Add(replica)
	}
	s.Runs.Add(d.Victim)
	if len(d.Adversaries) == 0 && d.oneIn(2) {
		s.Flawed.Add(d.Victim)
	}
	d.Snapshots = s
	if !slices.ContainsFunc(d.Adversaries, func(a Adversary) bool { return slices.Contains(a.Modes, LostDisk) }) {
		d.Retain = cmp.Or(d.Retain, 1)
	}
	last := d.Requests[len(d.Requests)-1].At
	if d.choices.Requests == 0 {
		last += d.steps(100)
		d.Requests = append(d.Requests, Request{At: last, To: protocol.Only(d.Victim), Txs: 1, TxBytes: smallTxBytes})
	}
	for i := 0; i < 2 && d.choices.Faults == ""; i++ {
		last += d.steps(200)
		d.Faults = append(d.Faults, Fault{Kind: Crash, Replicas: protocol.Only(d.Victim), At: last, For: d.steps(10)})
	}
}
