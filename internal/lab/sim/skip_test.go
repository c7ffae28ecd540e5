package sim

import (
	"testing"
	"time"

	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

const (
	laggard  = 0
	blockGap = 400 * step
	missed   = 12 // blocks
	back     = start + missed*blockGap
)

// outrun has replica 0 come back below what its peers retain. The window spans about
// five blocks, and the load goes on for some more.
func outrun(t *testing.T, name string, n, more int) Scenario {
	s := quiet(t, name, n)
	s.Retain, s.Overlap, s.Depth, s.MaxBatch.Txs, s.DuplicateWindow, s.FetchBytes = 1, 1, 1, 2, 2*n+1, 1<<10
	s.submit(protocol.Only(1), missed+more, blockGap)
	for i := range s.Requests {
		s.Requests[i].Txs = 2
	}
	s.Faults = []Fault{{Kind: Cut, Replicas: protocol.Only(laggard), For: back}}
	return s
}

// expectAt checks something at a time that the run must reach.
func (w *world) expectAt(t *testing.T, at time.Duration, check func()) {
	reached := false
	w.healed = max(w.healed, at+1)
	w.at(at, func() { reached = true; check() })
	t.Cleanup(func() {
		if !reached && !t.Failed() {
			t.Errorf("the run ended before %v", at)
		}
	})
}

func TestACheckpointPastALiar(t *testing.T) {
	for _, liar := range []string{"forge-lists", "stall-lists", "false-retention", "forge-blocks", "stall-blocks", "false-height"} {
		t.Run(liar, func(t *testing.T) {
			var accused uint64
			for seed := range scaled(12) {
				s := outrun(t, "beat", 4, 6)
				s.Seed, s.Adversaries = seed, []Adversary{{Replica: 2 + int(seed%2), Modes: []string{liar}}}
				if seed%3 == 0 {
					s.PreferBlocks.Add(laggard)
				}
				// The laggard is then asked again for what it skipped, and needed for every block.
				for i := range missed {
					s.Requests[i].RepeatAt = 30 * time.Second
				}
				report := play(t, s)
				if accused += report.Accusations[protocol.BadBlock]; report.Checkpoints == 0 {
					t.Errorf("seed %d: nobody skipped", seed)
				}
			}
			if liar == "forge-lists" && accused == 0 {
				t.Error("no forged list was noticed")
			}
		})
	}
}

func TestCrashAtEveryStepOfACheckpoint(t *testing.T) {
	var restarts uint64
	for point := range scaled(60) {
		s := outrun(t, "beat", 4, 3)
		s.Seed, s.Profile.Sync, s.Profile.Jitter = point, 2*step, 1
		if point%2 == 0 {
			s.PreferBlocks.Add(laggard)
		}
		crashed := protocol.Everyone([]int{1, 1, 4}[point%3])
		s.Faults = append(s.Faults, Fault{Kind: Crash, Replicas: crashed, At: back + 30*step*time.Duration(point)/time.Duration(scaled(60)), For: step})
		w := build(t, s)
		w.at(s.Faults[1].At-1, func() {
			if w.replicas[laggard].core.Stats().Syncing {
				restarts++
			}
		})
		w.mustPlay(t)
	}
	if restarts == 0 {
		t.Error("no crash fell within a sync")
	}
}

// A laggard that prefers blocks starts among those that the peers retain, and the last
// of them come slowly. Meanwhile a client and an epoch wait for it.
func TestNothingIsSaidWithAPartOfTheWindow(t *testing.T) {
	s := outrun(t, "mib5", 6, 0)
	s.Overlap, s.DuplicateWindow = 4, 49
	s.PreferBlocks.Add(laggard)
	s.Requests = nil
	s.submit(protocol.Only(1), 40, blockGap/4)
	for i := range s.Requests {
		s.Requests[i].Txs = 2
	}
	s.Requests = append(s.Requests,
		Request{At: back + 100*step, To: protocol.Only(2), Txs: 1, TxBytes: 16},
		Request{At: back + 100*step, To: protocol.Only(laggard), Txs: 1, TxBytes: 16})
	s.Faults = append(s.Faults, Fault{Kind: Stall, Replicas: protocol.Only(3), At: back + 90*step, For: time.Second})
	w := build(t, s)
	w.scheduler = script{hold: func(_, to int, m *wire.Message) time.Duration {
		if to == laggard && m.Kind == wire.KindBlocks && w.replicas[laggard].core.Stats().Checkpoints > 0 {
			return 250 * step
		}
		return 0
	}}
	w.expectAt(t, back+200*step, func() {
		if stats := w.replicas[laggard].core.Stats(); !stats.Syncing || stats.Checkpoints != 1 || stats.OpenEpochs == 0 {
			t.Errorf("it is not in an epoch with a part of the window: %+v", stats)
		}
	})
	w.mustPlay(t)
}

// A transaction waits at the laggard while the others commit it, and then forget it.
func TestAPendingTransactionInTheSkippedBlocksIsNotCommittedAgain(t *testing.T) {
	s := outrun(t, "beat", 4, 0)
	for i := range s.Requests {
		s.Requests[i].To.Add(laggard)
	}
	if report := play(t, s); report.TooOld == 0 || report.TooOld == missed || report.Txs != 2*missed {
		t.Errorf("%d committed, and %d of %d requests refused", report.Txs, report.TooOld, missed)
	}
}

func TestWhatALaggardDoesBelowTheRetainedRange(t *testing.T) {
	everyoneBut := func(replica int) protocol.Set {
		set := protocol.Everyone(6)
		set.Remove(laggard)
		set.Remove(replica)
		return set
	}
	for name, c := range map[string]struct {
		change      func(s *Scenario)
		checkpoints uint64
	}{
		"one archive":                {change: func(s *Scenario) { s.Archives.Add(3) }},
		"one archive among released": {change: func(s *Scenario) { s.Archives.Add(3); s.OldLinks = protocol.Everyone(6) }},
		"an archive that comes late": {change: func(s *Scenario) {
			s.Archives.Add(3)
			s.Faults = append(s.Faults, Fault{Kind: Crash, Replicas: protocol.Only(3), At: back - step, For: 4 * time.Second})
		}},
		"an archive that stalls": {checkpoints: 1, change: func(s *Scenario) {
			s.Archives.Add(3)
			s.Adversaries = []Adversary{{Replica: 3, Modes: []string{"stall-blocks"}}}
		}},
		"one peer with new links": {checkpoints: 1, change: func(s *Scenario) { s.OldLinks = everyoneBut(3) }},
	} {
		t.Run(name, func(t *testing.T) {
			s := outrun(t, "mib5", 6, 0)
			s.PreferBlocks.Add(laggard)
			c.change(&s)
			w := build(t, s)
			w.scheduler = script{sent: func(int, *wire.Message) {
				if _, stranded := w.replicas[laggard].core.Lag(); stranded {
					t.Fatalf("it says stranded at %v", w.now)
				}
			}}
			if report := w.mustPlay(t); report.Checkpoints != c.checkpoints {
				t.Errorf("%d checkpoints", report.Checkpoints)
			}
		})
	}
}

func TestAmongReleasedPeersALaggardSaysThatItIsStranded(t *testing.T) {
	s := outrun(t, "mib5", 6, 0)
	s.OldLinks = protocol.Everyone(6)
	s.Adversaries = []Adversary{{Replica: laggard, Modes: []string{"stall-blocks"}}} // so that the run does not wait for it
	w := build(t, s)
	w.expectAt(t, back+100*step, func() {
		for _, r := range w.replicas {
			if _, stranded := r.core.Lag(); stranded != (r.id == laggard) {
				t.Errorf("replica %d at height %d says stranded: %v", r.id, r.core.Stats().Height, stranded)
			}
		}
	})
	w.mustPlay(t)
}

// The laggard is slow, so that no certificate has its signature and a peer must show it.
func TestARollbackIsProvedWithoutACertificate(t *testing.T) {
	s := quiet(t, "mib5", 6)
	s.Adversaries = []Adversary{{Replica: laggard, Modes: []string{RolledBack}}}
	s.submit(protocol.Only(1), 3, blockGap)
	s.Faults = []Fault{{Kind: Crash, Replicas: protocol.Only(laggard), At: 2 * time.Second, For: step}}
	w := build(t, s)
	w.scheduler = script{hold: func(from, _ int, m *wire.Message) time.Duration {
		if from == laggard && m.Kind == wire.KindSignature {
			return 10 * step
		}
		return 0
	}}
	w.at(2*time.Second-1, func() { w.replicas[laggard].image = image{} })
	if report := w.mustPlay(t); report.Rollbacks != 1 {
		t.Errorf("%d rollbacks were reported", report.Rollbacks)
	}
}

func TestNoPeerCanFakeARollback(t *testing.T) {
	for seed := range scaled(20) {
		s := quiet(t, "beat", 4)
		s.Seed = seed
		s.corrupt("false-rollback")
		s.submit(protocol.Only(1), 6, 20*step)
		s.Faults = []Fault{{Kind: Crash, Replicas: protocol.Only(0), At: start + time.Duration(20+3*seed)*step, For: step}}
		w, shown := build(t, s), 0
		w.scheduler = script{hold: func(_, _ int, m *wire.Message) time.Duration {
			if m.Kind == wire.KindYouSigned {
				shown++
			}
			return 0
		}}
		if w.mustPlay(t); shown == 0 {
			t.Errorf("seed %d: no signature was shown", seed)
		}
	}
}
