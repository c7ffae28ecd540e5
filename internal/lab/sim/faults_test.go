package sim

import (
	"testing"
	"time"

	"github.com/mibft/mib/aba"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// Faults that other systems have shipped. Each case aims random schedules at
// one, and shows that they got there; the run's checks do the rest.
func TestKnownFaults(t *testing.T) {
	accused := func(kind protocol.FaultKind) func(*Summary) uint64 {
		return func(s *Summary) uint64 { return s.Accusations[kind] }
	}
	for _, c := range []struct {
		name    string
		choices Choices
		reached func(*Summary) uint64
	}{
		{"a scheduler that knows the coin", Choices{Scheduler: CoinScheduler, Adversary: "split-votes"}, func(s *Summary) uint64 { return s.Coins }},
		{"a peer that never reads", Choices{Adversary: NeverReads}, func(s *Summary) uint64 { return s.FullQueues }},
		{"a proof at another index", Choices{Adversary: "replay"}, accused(protocol.BadProof)},
		{"an invalid codeword, unequal shards, a false length", Choices{Adversary: "bad-shards"}, accused(protocol.BadCodeword)},
		{"bad coin shares first", Choices{Adversary: "bad-shares", Protocol: "beat"}, accused(protocol.BadCoinShare)},
		{"bad decryption shares first", Choices{Adversary: "bad-shares"}, accused(protocol.BadDecryptionShare)},
		{"an undecryptable proposal", Choices{Adversary: "bad-ciphertexts"}, accused(protocol.BadCiphertext)},
		{"an oversized batch", Choices{Adversary: "bad-batches"}, accused(protocol.BadBatch)},
		{"votes forgotten over a restart", Choices{Faults: "crash", Adversary: "equivocate"}, func(s *Summary) uint64 { return s.LostWrites }},
		{"a lost disk", Choices{Adversary: LostDisk}, func(s *Summary) uint64 { return s.FetchedBlocks }},
	} {
		t.Run(c.name, func(t *testing.T) {
			c.choices.N, c.choices.Crypto = 6, "stand-in"
			if s := soak(t, c.choices, max(scaled(40), 12)); c.reached(&s) == 0 {
				t.Errorf("no schedule got there: %+v", s)
			}
		})
	}
}

// Catch-up would hide a replica that a broadcast or an agreement leaves behind.
func playWithoutCatchUp(t *testing.T, s Scenario, hold func(from, to int, m *wire.Message) time.Duration) Report {
	t.Helper()
	w := build(t, s)
	w.scheduler = script{hold: func(from, to int, m *wire.Message) time.Duration {
		switch {
		case m.Kind == wire.KindBlocks && w.replicas[to].correct():
			return 10 * patience
		case m.Kind == wire.KindSignature: // the others must not close the epoch first
			return 2 * time.Second
		}
		return hold(from, to, m)
	}}
	return w.mustPlay(t)
}

// Whoever witnessed the losing root must witness the winning one too, or some
// correct replicas deliver and others never do.
func TestEquivocationLeavesNobodyBehind(t *testing.T) {
	var accusations uint64
	for seed := range max(scaled(100), 10) {
		s := quiet(t, "mib5", 6)
		s.Seed = seed
		s.corrupt("equivocate")
		s.submit(protocol.Only(0), 1, 0)
		r := playWithoutCatchUp(t, s, func(int, int, *wire.Message) time.Duration { return 0 })
		accusations += r.Accusations[protocol.Equivocation]
	}
	if accusations == 0 {
		t.Error("nobody saw the two roots")
	}
}

// Some decide in one step. The others hear a lie, and cannot without their help.
func TestEarlyDeciderServesTheBackup(t *testing.T) {
	var backup uint64
	for seed := range max(scaled(40), 10) {
		s := quiet(t, "mib5", 6)
		s.Seed = seed
		s.corrupt("split-votes")
		s.submitToEach()
		backup += playWithoutCatchUp(t, s, lateTo(func(replica int) bool { return replica == 4 }).hold).BackupDecisions
	}
	if backup == 0 {
		t.Error("nobody needed the backup")
	}
}

func TestCoinNamesAreNeverReused(t *testing.T) {
	type name struct {
		epoch    uint64
		proposer uint8
		round    uint32
	}
	s := quiet(t, "beat", 4)
	s.RealCrypto = true
	s.submit(protocol.Only(0), 2, 100*step)
	w, names := build(t, s), map[[32]byte]name{}
	w.scheduler = script{sent: func(from int, m *wire.Message) {
		if m.Kind != wire.KindCoinShare || from != 0 {
			return
		}
		// A share starts with its group element, which the name alone decides.
		element, this := [32]byte(m.Body), name{m.Epoch, m.Proposer, m.Round}
		if other, seen := names[element]; seen && other != this {
			t.Errorf("coins %v and %v are the same", other, this)
		}
		names[element] = this
	}}
	if r := w.mustPlay(t); uint64(len(names))*4*3 != r.Traffic[wire.KindCoinShare].Messages || len(names) <= 8 {
		t.Errorf("%d distinct shares in %d messages", len(names), r.Traffic[wire.KindCoinShare].Messages)
	}
}

func TestFloodOfFutureEpochsAndRoundsIsNotKept(t *testing.T) {
	for _, name := range []string{"beat", "mib5"} {
		s := quiet(t, name, 6)
		s.MaxBatch.Bytes = 4 << 10
		s.corrupt("flood")
		s.submit(protocol.Only(0), 10, 20*step)
		w := build(t, s)
		for at := start; at < w.healed; at += step {
			w.at(at, w.replicas[5].tick)
		}
		if r := w.mustPlay(t); r.Accusations[protocol.BeyondWindow] < 500 || r.Pauses < 5 || r.Txs != 10 {
			t.Errorf("%s: %d committed under %v", name, r.Txs, r.Accusations)
		}
	}
}

// Two correct replicas and a faulty one run many rounds ahead of the third
// correct one, which drops their messages. Then the faulty one falls silent.
func TestLaggardIsSentTheRoundsThatItDropped(t *testing.T) {
	const laggard, faulty, lastRound = 0, 3, aba.RoundWindow + 2
	s := quiet(t, "beat", 4)
	s.corrupt("stall-blocks")
	s.submit(protocol.Only(1), 40, 10*time.Second)
	deepest := uint32(0)
	playWithoutCatchUp(t, s, func(from, to int, m *wire.Message) time.Duration {
		inRound := m.Kind >= wire.KindBVal && m.Kind <= wire.KindCoinShare && m.Kind != wire.KindFinish
		if inRound && from == laggard {
			deepest = max(deepest, m.Round)
		}
		switch {
		case from == faulty && (m.Kind == wire.KindFinish || inRound && m.Round >= lastRound):
			return 10 * patience
		case to == laggard && inRound && m.Round == 0:
			return 100 * step
		}
		return 0
	})
	if deepest < lastRound {
		t.Errorf("the laggard was needed only up to round %d", deepest)
	}
}

// With k=4, these are all the lengths around a whole number of shards. The
// other replicas' proposals are of 0 bytes.
func TestEverySmallPayloadCommits(t *testing.T) {
	s := quiet(t, "mib5", 6)
	for size := 1; size <= 9; size++ {
		s.Requests = append(s.Requests, Request{At: time.Duration(size) * time.Second, To: protocol.Only(0), Txs: 1, TxBytes: size})
	}
	if r := play(t, s); r.Txs != 9 || r.Blocks != 9 {
		t.Errorf("%d transactions in %d blocks, want 9 in 9", r.Txs, r.Blocks)
	}
}

func TestIdleClusterDoesNothing(t *testing.T) {
	for _, spec := range protocol.All {
		for requests := range 2 {
			s := quiet(t, spec.Name, spec.Resilience+1)
			s.submit(protocol.Only(0), requests, 0)
			w := build(t, s)
			if r := w.mustPlay(t); r.Blocks != uint64(requests) || len(w.events) != 0 || w.turnAt > time.Second {
				t.Errorf("%s: %d transactions made %d blocks, and work until %v", spec.Name, requests, r.Blocks, w.turnAt)
			}
		}
	}
}
