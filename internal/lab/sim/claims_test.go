package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// oneEpoch has every replica propose at once, as the paper has it, with nothing going wrong.
func oneEpoch(t *testing.T, name string, n int) Report {
	t.Helper()
	s := quiet(t, name, n)
	s.AlwaysShards = protocol.Everyone(n)
	s.submitToEach()
	report := play(t, s)
	if report.Blocks != 1 || report.Txs != uint64(n) {
		t.Fatalf("%d transactions took %d blocks", report.Txs, report.Blocks)
	}
	return report
}

func TestMessagesPerBroadcast(t *testing.T) {
	avid := func(n, _ int) int { return 2*n*n + n }
	mbc := func(n, _ int) int { return n*n + n }
	for _, c := range []struct {
		protocol string
		paper    func(n, f int) int
	}{
		{"beat", avid}, {"mib5a", avid}, {"mib7a", avid}, {"mib5", mbc}, {"mib7b", mbc},
		{"mib7", func(_, f int) int { return 35*f*f + 17*f + 2 }},
		// AVID among 3f+1, and a shard from each of those to each learner.
		{"mib5b", func(_, f int) int { return avid(3*f+1, f) + (3*f+1)*2*f }},
		{"mib7c", func(_, f int) int { return avid(3*f+1, f) + (3*f+1)*4*f }},
	} {
		for f := 1; f <= 2; f++ {
			t.Run(fmt.Sprintf("%s/f=%d", c.protocol, f), func(t *testing.T) {
				spec, _ := protocol.Lookup(c.protocol)
				n := spec.Resilience*f + 1
				m, traffic := spec.Quorum(n, f).M, oneEpoch(t, c.protocol, n).Traffic
				sent := 0
				for _, kind := range []wire.Kind{wire.KindInit, wire.KindWitness, wire.KindWitnessRoot, wire.KindReady, wire.KindLearn} {
					sent += int(traffic[kind].Messages)
				}
				// The paper counts messages to oneself, which never reach the wire:
				// the proposer's INIT, and each active replica's WITNESS and READY.
				toSelf := 1 + m
				if spec.Broadcast == protocol.AVID {
					toSelf += m
				}
				if want := c.paper(n, f); sent+n*toSelf != n*want {
					t.Errorf("%d broadcasts sent %d messages and %d each to oneself, want %d each", n, sent, toSelf, want)
				}
				// The only other saving is in bytes: the proposer gets and sends a root, not a shard.
				if roots := int(traffic[wire.KindWitnessRoot].Messages); roots != 2*n*(m-1) {
					t.Errorf("%d witnesses had no shard, want %d", roots, 2*n*(m-1))
				}
			})
		}
	}
}

func TestStepsToAgreeOnASubset(t *testing.T) {
	// A broadcast takes 2 steps (MBC) or 3 (AVID), and the vote 1. Learners take
	// a step more; mib7 hides it, as the active set's votes alone decide.
	for name, want := range map[string]time.Duration{"mib5": 3, "mib7b": 3, "mib7": 3, "mib5a": 4, "mib7a": 4, "mib5b": 5, "mib7c": 5} {
		spec, _ := protocol.Lookup(name)
		if got := stepsToAgree(t, name, spec.Resilience+1); got != want {
			t.Errorf("%s takes %d steps, want %d", name, got, want)
		}
	}
	// AVID, then BVAL, AUX, CONF and the coin in each round.
	if got := stepsToAgree(t, "beat", 4); got < 7 || (got-3)%4 != 0 {
		t.Errorf("beat takes %d steps, want 3 and 4 a round", got)
	}
}

func stepsToAgree(t *testing.T, name string, n int) time.Duration {
	stages := oneEpoch(t, name, n).Stages
	if disperse, agree := stages[core.StageDisperse], stages[core.StageAgree]; agree.Count != n || disperse.Count != n {
		t.Fatalf("%s: the stages were observed %d and %d times", name, disperse.Count, agree.Count)
	}
	return (stages[core.StageDisperse].Total + stages[core.StageAgree].Total) / time.Duration(n) / step
}

func TestUnanimousRunTakesOneStepAndNoCoin(t *testing.T) {
	for _, spec := range protocol.All[1:] {
		n := uint64(spec.Resilience + 1)
		r := oneEpoch(t, spec.Name, int(n))
		if r.OneStepDecisions != n*n || r.BackupDecisions != 0 || r.Coins != 0 || r.Traffic[wire.KindVote].Messages != n*n*(n-1) {
			t.Errorf("%s: %+v with %d votes", spec.Name, r.Counts, r.Traffic[wire.KindVote].Messages)
		}
		for _, kind := range []wire.Kind{wire.KindBVal, wire.KindAux, wire.KindConf, wire.KindFinish, wire.KindCoinShare} {
			if r.Traffic[kind].Messages != 0 {
				t.Errorf("%s sent %v", spec.Name, kind)
			}
		}
	}
}

// lateTo keeps replica 0's broadcast from some replicas until they have voted it out.
func lateTo(late func(replica int) bool) script {
	return script{hold: func(_, to int, m *wire.Message) time.Duration {
		if (m.Kind == wire.KindWitness || m.Kind == wire.KindHave) && m.Proposer == 0 && late(to) {
			return 30 * step
		}
		return 0
	}}
}

func TestSplitVoteReachesCobaltAndEnds(t *testing.T) {
	s := quiet(t, "mib5", 6)
	s.submitToEach()
	w := build(t, s)
	w.scheduler = lateTo(func(replica int) bool { return replica >= 3 })
	if r := w.mustPlay(t); r.BackupDecisions < 6 || r.Coins == 0 || r.Txs != 6 {
		t.Errorf("got %+v, want all six to decide in the backup and commit", r.Counts)
	}
}

// Four correct replicas vote 1 and one votes 0. With the liar's vote some decide
// at once, and the odd one sees just enough ones to have to adopt.
func TestOneStepDecisionBindsTheBackup(t *testing.T) {
	var oneStep, backup uint64
	for seed := range scaled(200) {
		s := quiet(t, "mib5", 6)
		s.Seed, s.Profile.Jitter = seed, 3
		s.corrupt("force-backup")
		s.submitToEach()
		w := build(t, s)
		late := lateTo(func(replica int) bool { return replica == 4 })
		w.scheduler = script{hold: func(from, to int, m *wire.Message) time.Duration {
			switch {
			case m.Proposer != 0:
			case m.Kind == wire.KindVote && from == 3 && to == 4:
				return 200 * step
			case m.Kind == wire.KindFinish && m.Value == 1:
				return 100 * step
			case m.Kind == wire.KindBVal && m.Value == 1:
				return 25 * step
			}
			return late.hold(from, to, m)
		}}
		r := w.mustPlay(t)
		oneStep, backup = oneStep+r.OneStepDecisions, backup+r.BackupDecisions
	}
	if oneStep == 0 || backup == 0 {
		t.Errorf("%d decisions in one step and %d in the backup, want both", oneStep, backup)
	}
}

func TestMiB7DecidesInOneStepDespiteLiars(t *testing.T) {
	for _, n := range []int{8, 15} {
		for name, always := range map[string]bool{"mib7": true, "mib5": false} {
			s := quiet(t, name, n)
			if !always {
				s = quiet(t, name, 5*s.F+1)
			}
			s.corrupt("split-votes")
			s.submitToEach()
			w := build(t, s)
			// The liars' votes are always among the first n−f.
			w.scheduler = script{hold: func(from, to int, m *wire.Message) time.Duration {
				if m.Kind == wire.KindVote && from < s.F {
					return 50 * step
				}
				return 0
			}}
			r := w.mustPlay(t)
			if backup := r.Traffic[wire.KindBVal].Messages > 0 || r.BackupDecisions > 0; backup == always {
				t.Errorf("%s, n=%d: went to the backup: %v", name, s.N, backup)
			}
		}
	}
}

func TestAlwaysVotedOutReplicaGetsItsTransactionIn(t *testing.T) {
	for _, spec := range protocol.All {
		s := quiet(t, spec.Name, spec.Resilience+1)
		s.Scheduler, s.Victim = HoldBackScheduler, 2
		s.submit(protocol.Only(s.Victim), 1, 0)
		w := build(t, s)
		r := w.mustPlay(t)
		for _, b := range w.log.blocks {
			if b.header.Accepted.Has(s.Victim) {
				t.Errorf("%s: block %d accepts the victim's proposal", spec.Name, b.header.Height)
			}
		}
		if r.Txs != 1 || r.HandedOverTxs == 0 {
			t.Errorf("%s: %d committed and %d handed over", spec.Name, r.Txs, r.HandedOverTxs)
		}
	}
}

func TestSendingToEveryReplicaWastesLittle(t *testing.T) {
	for _, c := range []struct {
		name     string
		profile  Profile
		txs      int
		gap      time.Duration
		oneFails bool
	}{
		{"busy", LAN(), 60, 2 * step, false}, {"overloaded", LAN(), 400, step, false}, {"trickle", LAN(), 1, 5 * step, false},
		{"one replica down", LAN(), 60, 2 * step, true}, {"wan", WAN(), 60, 50 * step, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := quiet(t, "mib5", 6)
			s.Profile, s.Overlap, s.MaxBatch, s.DuplicateWindow = c.profile, 4, mempool.Limit{Txs: 128, Bytes: 64 << 10}, 40_000
			if c.oneFails {
				s.corrupt(Stopped)
			}
			requests := min(max(6000/c.txs, 30), 300)
			for i := range requests {
				s.Requests = append(s.Requests, Request{At: time.Second + time.Duration(i)*c.gap, To: protocol.Everyone(s.N), Txs: c.txs, TxBytes: 16})
			}
			r := play(t, s)
			t.Logf("%.1f %% of %d proposed bytes were duplicates", 100*float64(r.DuplicateBytes)/float64(r.ProposedBytes), r.ProposedBytes)
			if r.Txs != uint64(requests*c.txs) || r.DuplicateBytes*10 > r.ProposedBytes {
				t.Errorf("%d transactions committed; want all, and at most 10 %% duplicates", r.Txs)
			}
		})
	}
}
