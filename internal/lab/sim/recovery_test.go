package sim

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// The power fails at each moment of an epoch in turn, for one replica, for more
// than f, and for all, while a faulty one lies.
func TestCrashAtEveryPoint(t *testing.T) {
	for name, n := range map[string]int{"beat": 4, "mib5": 6, "mib5b": 6} {
		t.Run(name, func(t *testing.T) {
			var lost uint64
			points := scaled(120)
			for point := range points {
				s := quiet(t, name, n)
				s.Seed, s.Profile.Sync, s.Profile.Jitter = point, 2*step, 1
				s.corrupt("split-votes", "equivocate")
				s.submitToEach()
				crashed := protocol.Everyone([]int{1, s.F + 1, n}[point%3])
				s.Faults = []Fault{{Kind: Crash, Replicas: crashed, At: start + 40*step*time.Duration(point)/time.Duration(points), For: step}}
				lost += play(t, s).LostWrites
			}
			if lost == 0 {
				t.Error("no crash lost a write")
			}
		})
	}
}

func TestRetryBeyondTheWindowIsNeverCommittedAgain(t *testing.T) {
	s := quiet(t, "beat", 4)
	s.Overlap, s.Depth, s.MaxBatch.Txs, s.DuplicateWindow = 1, 1, 1, 5
	s.submit(protocol.Only(0), 12, 100*step)
	s.Requests[0].RepeatAt, s.Requests[11].RepeatAt = 3*time.Second, 3*time.Second
	// The window is rebuilt from the ledger in between.
	s.Faults = []Fault{{Kind: Crash, Replicas: protocol.Everyone(4), At: 2 * time.Second, For: step}}
	if r := play(t, s); r.Txs != 12 || r.TooOld != 1 {
		t.Errorf("%d committed and %d refused, want 12 and 1", r.Txs, r.TooOld)
	}
}

func TestCatchUpPastALiar(t *testing.T) {
	const laggard, gap = 0, 20 * step
	missed := int(scaled(1000))
	for _, liar := range []string{"false-height", "forge-blocks", "stall-blocks"} {
		t.Run(liar, func(t *testing.T) {
			s := quiet(t, "mib5", 6)
			s.Adversaries = []Adversary{{Replica: 1, Modes: []string{liar}}}
			s.submit(protocol.Only(2), missed+100, gap) // the load goes on meanwhile
			back := start + time.Duration(missed)*gap
			s.Faults = []Fault{{Kind: Cut, Replicas: protocol.Only(laggard), For: back}}
			w, asked := build(t, s), 0
			w.scheduler = script{hold: func(from, to int, m *wire.Message) time.Duration {
				if m.Kind == wire.KindFetch && from == laggard && to == 1 {
					asked++
				}
				return 0
			}}
			w.at(back+time.Second, func() {
				stats := w.replicas[laggard].core.Stats()
				if stats.FetchedBlocks < uint64(missed) || stats.Height+1 < w.log.height() || asked == 0 {
					t.Errorf("after a second it has fetched %d blocks, is at %d of %d, and asked the liar %d times",
						stats.FetchedBlocks, stats.Height, w.log.height(), asked)
				}
			})
			w.mustPlay(t)
		})
	}
}

func TestASecondProposalInTheJournalIsRefused(t *testing.T) {
	w := build(t, quiet(t, "mib5", 6))
	proposal := wire.Message{Kind: wire.KindProposal, Epoch: 1}
	w.replicas[0].disk.journal = slices.Repeat([]record{{epoch: 1, data: proposal.Append(nil)}}, 2)
	if _, err := w.run(w.play); err == nil || !strings.Contains(err.Error(), "second proposal") {
		t.Errorf("got %v", err)
	}
}
