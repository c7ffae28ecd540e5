package sim

import (
	"testing"

	"github.com/mibft/mib/protocol"
)

func TestSnapshotsAgainstEachLiar(t *testing.T) {
	for _, mode := range []string{"forge-snapshots", "forge-chunks", "stall-chunks"} {
		const seeds = 60
		s := soak(t, Choices{Adversary: mode, Protocol: "beat"}, scaled(seeds))
		caught := s.Accusations[protocol.BadSnapshot] > 0
		if s.Runs == seeds && (s.FetchedSnapshots == 0 || caught == (mode == "stall-chunks")) {
			t.Errorf("%s: %d snapshots were fetched, with the accusations %v", mode, s.FetchedSnapshots, s.Accusations)
		}
	}
}

// The cluster is idle when the laggard returns, so no later snapshot can make up for missing blocks.
func TestApplicationIsRestoredAfterItsLedgerSkips(t *testing.T) {
	for _, liar := range []string{"forge-snapshots", "forge-chunks", "stall-chunks"} {
		s := outrun(t, "beat", 4, 0)
		s.corrupt(liar)
		s.Retain, s.Snapshots = 4, Snapshots{Interval: 3, Runs: protocol.Everyone(s.N)}
		w := build(t, s)
		report := w.mustPlay(t)
		if applied := w.replicas[laggard].app.applied(); applied != report.Txs || report.FetchedSnapshots != 1 {
			t.Errorf("%s: it has applied %d of %d, after %d snapshots", liar, applied, report.Txs, report.FetchedSnapshots)
		}
	}
}
