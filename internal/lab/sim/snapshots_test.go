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
