package sim

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/internal/lab/byzantine"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// trial is a mib5 cluster with one small client of each of the first five replicas.
type trial struct {
	*world
	t   *testing.T
	gap time.Duration // between two of their requests
}

const trialRequests = 20

func newTrial(t *testing.T, profile Profile, modes ...string) *trial {
	s := quiet(t, "mib5", 6)
	s.Profile, s.Overlap, s.Depth, s.MaxBatch, s.DuplicateWindow = profile, 4, 4, mempool.Limit{Txs: 64, Bytes: 4 << 10}, 40_000
	if len(modes) > 0 {
		s.corrupt(modes...)
	}
	w := build(t, s)
	w.sloth = 1
	return &trial{world: w, t: t, gap: 17*profile.step() + 17*time.Millisecond}
}

// every calls do with a period for as long as the clients write.
func (r *trial) every(period time.Duration, do func()) {
	for at := time.Second; at < time.Second+trialRequests*r.gap; at += period {
		r.at(at, do)
	}
}

func (r *trial) median() time.Duration { return r.latencies()[trialRequests/2] }

func (r *trial) slowest() time.Duration { return slices.Max(r.latencies()) }

// latencies plays the trial, and returns those of the clients in rising order.
func (r *trial) latencies() []time.Duration {
	r.t.Helper()
	var latencies []time.Duration
	sent := 0
	r.every(r.gap, func() {
		began, to := r.now, sent%5
		sent++
		r.clients.start(Request{To: protocol.Only(to), Txs: 1, TxBytes: 16, Source: uint64(1 + to)},
			func() { latencies = append(latencies, r.now-began) })
	})
	if _, err := r.run(func() { r.runUntil(patience, func() bool { return len(latencies) == trialRequests }) }); err != nil || len(latencies) < trialRequests {
		r.t.Fatalf("%d answers: %v", len(latencies), err)
	}
	slices.Sort(latencies)
	return latencies
}

func broken(t *testing.T, rule, format string, args ...any) {
	t.Helper()
	t.Error(&Violation{Rule: rule, Detail: fmt.Sprintf(format, args...)})
}

func expectWithin(t *testing.T, what string, got, usual time.Duration, most float64) {
	t.Helper()
	ratio := float64(got) / float64(usual)
	if t.Logf("%s: %v, %.2f times the usual", what, got, ratio); ratio > most {
		broken(t, "latency", "%s: it is %.2f times the usual %v", what, ratio, usual)
	}
}

func TestNoMisbehaviourDoublesTheLatency(t *testing.T) {
	for _, profile := range []Profile{LAN(), WAN()} {
		usual := newTrial(t, profile).median()
		for _, mode := range byzantine.Modes() {
			r := newTrial(t, profile, mode)
			r.every(max(profile.step()/2, time.Millisecond), r.replicas[5].tick)
			expectWithin(t, profile.Name+", "+mode, r.median(), usual, 2)
		}
	}
}

func TestEmptyEpochsAreJoinedOnceASecond(t *testing.T) {
	r := newTrial(t, LAN(), "empty-epochs")
	r.every(time.Millisecond, r.replicas[5].tick)
	if r.median(); r.report.Blocks > trialRequests+1 {
		broken(t, "pace", "%d requests made %d blocks", trialRequests, r.report.Blocks)
	}
}

func TestAClientThatWritesToAllSlowsNoOther(t *testing.T) {
	for _, profile := range []Profile{LAN(), WAN()} {
		// The same load on one replica keeps as many epochs running.
		load := func(to protocol.Set) (*trial, time.Duration) {
			r := newTrial(t, profile)
			r.every(r.gap*5/3, func() { r.clients.start(Request{To: to, Txs: 30, TxBytes: 16, Source: 9}, nil) })
			return r, r.median()
		}
		_, usual := load(protocol.Only(5))
		r, got := load(protocol.Everyone(6))
		if expectWithin(t, profile.Name, got, usual, 1.25); r.report.DuplicateBytes*10 > r.report.ProposedBytes {
			t.Errorf("%s: %d of %d bytes were proposed twice", profile.Name, r.report.DuplicateBytes, r.report.ProposedBytes)
		}
	}
}

// The liar proposes each transaction again as soon as it has seen it in a block.
func TestOneReplicaCannotFeignAClientThatWritesToAll(t *testing.T) {
	usual := newTrial(t, LAN()).slowest()
	r := newTrial(t, LAN(), "stall-blocks")
	liar, seen := r.replicas[5], 0
	r.every(time.Millisecond, func() {
		for ; seen < len(r.log.blocks); seen++ {
			if body := r.log.blocks[seen].body; len(body) == block.LengthSize+16 {
				// Its pool is given the ID of a new transaction, which replica 4 commits in that epoch.
				fresh := block.AppendTx(nil, fmt.Append(nil, "new ", seen))
				ids := block.AppendIDs(nil, fresh)
				liar.post(func() { liar.core.Submit(&mempool.Ticket{Body: bytes.Clone(body), IDs: ids}) })
				r.clients.open++
				r.clients.submit(r.replicas[4], &request{body: fresh, ids: ids})
			}
		}
	})
	if expectWithin(t, "replayed", r.slowest(), usual, 2); r.report.DuplicateBytes == 0 {
		t.Error("nothing was replayed")
	}
}

func TestAnOutageLeavesNoSlownessBehind(t *testing.T) {
	for _, kind := range []FaultKind{Stall, Cut, Crash} {
		s := quiet(t, "mib5", 6)
		s.Profile, s.Probe, s.Victim = LAN(), true, 3
		s.submit(protocol.Only(3), 3, time.Second)
		s.Faults = []Fault{{Kind: kind, Replicas: protocol.Everyone(2), At: 900 * time.Millisecond, For: 10 * time.Minute}}
		if r := play(t, s); r.Txs != 11 || r.Elapsed > s.healedAt()+time.Second {
			broken(t, "liveness", "%s: %d transactions took until %v after the heal", kind, r.Txs, r.Elapsed-s.healedAt())
		}
	}
}

func TestAReplicaWhoseProposalsAreAcceptedCanHandNothingOver(t *testing.T) {
	for _, mode := range []string{"hand-over-flood", "hand-over-to-all"} {
		r := newTrial(t, LAN(), mode)
		r.every(time.Millisecond, r.replicas[5].tick)
		var refused uint64
		r.at(time.Second+r.gap, func() { refused = r.replicas[0].core.PeerCounts(5).RefusedBytes })
		if r.median(); r.log.invented > 0 || refused == 0 {
			t.Errorf("%s: %d invented transactions are in the log, and %d bytes were refused", mode, r.log.invented, refused)
		}
	}
}

// The first hand-over is held up until its transaction has left the duplicate window.
func TestALateHandOverIsNotCommittedAgain(t *testing.T) {
	const victim, late = 2, 100 * time.Second
	s := quiet(t, "beat", 4)
	s.Overlap, s.Depth, s.MaxBatch.Txs, s.DuplicateWindow = 1, 1, 1, 5
	s.submit(protocol.Only(victim), 1, 0)
	s.submit(protocol.Only(0), 12, 5*time.Second)
	s.Requests[12].At = 2 * late
	w := build(t, s)
	voteOut, first := byzantine.HoldBack{Victim: victim, N: s.N, Delay: holdBackDelay}, time.Duration(0)
	w.scheduler = script{hold: func(from, to int, m *wire.Message) time.Duration {
		if m.Kind == wire.KindHandOver && (first == 0 || w.now == first+late) {
			first = max(first, w.now%late)
			return late
		}
		return voteOut.Hold(from, to, m, 0)
	}}
	if r := w.mustPlay(t); r.Txs != 13 || r.HandedOverTxs < 2 {
		t.Errorf("%d committed and %d handed over", r.Txs, r.HandedOverTxs)
	}
}

func TestPlaintextCanBeKeptFromPeers(t *testing.T) {
	for name, keep := range map[string]func(*Scenario){
		"by the setting": func(s *Scenario) { s.NoHandOver = true },
		"by the client":  func(s *Scenario) { s.Requests[0].Private = true },
	} {
		s := quiet(t, "mib5", 6)
		s.submit(protocol.Only(2), 1, 0)
		keep(&s)
		w := build(t, s)
		voteOut := byzantine.HoldBack{Victim: 2, N: s.N, Delay: time.Second}
		w.scheduler = script{hold: func(from, to int, m *wire.Message) time.Duration {
			if m.Epoch > 20 {
				return 0
			}
			return voteOut.Hold(from, to, m, 0)
		}}
		if r := w.mustPlay(t); r.Txs != 1 || r.RejectedOwn < 10 || r.Traffic[wire.KindHandOver].Messages > 0 {
			t.Errorf("%s: %+v, with %d hand-overs", name, r.Counts, r.Traffic[wire.KindHandOver].Messages)
		}
	}
}

// The peer that is asked first never answers, and the others are quick.
func TestFetchedBlocksWaitWithinTheirBudget(t *testing.T) {
	const missed, gap, blocksPerReply = 400, 20 * step, 128
	s := quiet(t, "mib5", 6)
	s.FetchBytes, s.Adversaries = 1, []Adversary{{Replica: 1, Modes: []string{"stall-blocks"}}}
	s.submit(protocol.Only(2), missed, gap)
	back := start + missed*gap
	s.Faults = []Fault{{Kind: Cut, Replicas: protocol.Only(0), For: back}}
	w, most, stalled := build(t, s), 0, false
	w.scheduler = script{hold: func(from, to int, m *wire.Message) time.Duration {
		stalled = stalled || m.Kind == wire.KindFetch && to == 1
		return 0
	}}
	for at := back; at < back+time.Second; at += step {
		w.at(at, func() { most = max(most, w.replicas[0].core.Footprint().FetchedBytes) })
	}
	w.mustPlay(t)
	if reply := blocksPerReply * (block.HeaderSize + 64); most > reply || !stalled {
		broken(t, "bounded state", "it held %d bytes, and one reply has %d; the liar was asked: %v", most, reply, stalled)
	}
}

func TestRepeatedFetchesAreServedSlowly(t *testing.T) {
	r := newTrial(t, LAN(), "fetch-flood")
	r.every(time.Millisecond, r.replicas[5].tick)
	r.median()
	replies, seconds := r.report.Traffic[wire.KindBlocks].Messages/5, (trialRequests * r.gap).Seconds()
	if replies == 0 || float64(replies) > 70*seconds+40 {
		broken(t, "bounded service", "each replica sent %d replies in %.1f s", replies, seconds)
	}
}

func TestAPeerThatWastesBroadcastsIsPaused(t *testing.T) {
	for _, mode := range []string{"junk-witnesses", "fetch-flood", "bad-batches", "bad-ciphertexts"} {
		r := newTrial(t, LAN(), mode)
		r.every(time.Millisecond, r.replicas[5].tick)
		if r.median(); r.report.Pauses < 5 {
			t.Errorf("%s was paused %d times by five replicas", mode, r.report.Pauses)
		}
	}
}

// With no room at all, every shard that comes before its root is known is shed.
func TestShedShardsAreSentAgain(t *testing.T) {
	s := quiet(t, "mib5", 6)
	s.UnvouchedBytes, s.AlwaysShards = 1, protocol.Everyone(s.N)
	s.corrupt("junk-witnesses")
	s.submit(protocol.Only(0), 1, 0)
	s.Adversaries[0].Ticks = []time.Duration{start}
	r := playWithoutCatchUp(t, s, func(_, to int, m *wire.Message) time.Duration {
		if m.Proposer == 0 && to == 1 && (m.Kind == wire.KindInit || m.Kind == wire.KindWitnessRoot) {
			return 2 * step
		}
		return 0
	})
	if r.Reconnects == 0 || r.Txs != 1 {
		t.Errorf("%d reconnections and %d transactions", r.Reconnects, r.Txs)
	}
}

// Each of these schedules once broke a rule.
func TestSeedsThatOnceFailed(t *testing.T) {
	for _, seed := range []uint64{775, 6655, 9842, 11792, 26089, 31529} {
		if _, _, err := runSeed(seed, Choices{}); err != nil {
			t.Error(&Failure{Seed: seed, Err: err})
		}
	}
}
