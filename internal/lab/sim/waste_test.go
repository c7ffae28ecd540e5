package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// scriptedTrial counts replica 5 as faulty, so that a test can act in its name.
func scriptedTrial(t *testing.T, gap time.Duration, change func(*Scenario)) *trial {
	s := quiet(t, "mib5", 6)
	change(&s)
	s.corrupt("stall-blocks")
	return &trial{world: build(t, s), t: t, gap: gap}
}

// Junk that has queued up arrives after its epoch has closed, when no root shows it to be junk.
func TestJunkForClosedEpochsIsPaused(t *testing.T) {
	const batchBytes = 2 << 20
	r := scriptedTrial(t, 30*step, func(s *Scenario) { s.Overlap, s.MaxBatch.Bytes = 4, batchBytes })
	junk := wire.Message{Kind: wire.KindWitness, Epoch: 1, Proof: make([]byte, wire.RootSize), Body: make([]byte, batchBytes/4)}
	r.every(r.gap/4, func() {
		if r.log.height() > 1 {
			r.replicas[5].Send(0, wire.LaneShards, junk.AppendHead(nil), junk.Body)
		}
	})
	if r.median(); r.report.Pauses == 0 {
		broken(t, "allowance", "four of the largest shards in each epoch are read without a pause")
	}
}

// Values that come whole need no INIT, so they must not pay for a second shard of junk.
func TestJunkUnderAFullLoadIsPaused(t *testing.T) {
	const batchBytes, rounds, period = 256 << 10, 60, 40 * time.Millisecond
	r := scriptedTrial(t, rounds*period/trialRequests, func(s *Scenario) { s.Profile, s.Overlap, s.MaxBatch.Bytes = LAN(), 4, batchBytes })
	r.sloth = 1
	junk := wire.Message{Kind: wire.KindWitness, Epoch: 1, Proof: make([]byte, wire.RootSize), Body: make([]byte, batchBytes/4)}
	r.every(period, func() {
		for to := range 5 {
			r.clients.start(Request{To: protocol.Only(to), Txs: 1, TxBytes: batchBytes - 1<<10}, nil)
		}
	})
	r.every(period/16, func() {
		if r.log.height() > 1 {
			r.replicas[5].Send(0, wire.LaneShards, junk.AppendHead(nil), junk.Body)
		}
	})
	if r.median(); r.report.Pauses == 0 {
		broken(t, "allowance", "junk of three times the shards of %d blocks is read without a pause", r.report.Blocks)
	}
}

func TestAPeerThatIsLateInTurnsIsRarelyWaitedFor(t *testing.T) {
	usual := newTrial(t, LAN()).slowest()
	r := newTrial(t, LAN(), "stall-blocks")
	r.scheduler = script{hold: func(from, _ int, m *wire.Message) time.Duration {
		if from == 5 && m.Kind == wire.KindWhole && m.Epoch%2 == 0 {
			return time.Second
		}
		return 0
	}}
	expectWithin(t, "the fourth slowest", r.latencies()[trialRequests-4], usual, 1.1)
}

func TestOnShortLinksSharesGoToAFewAndThenToAll(t *testing.T) {
	const n, few = 11, 5
	s := quiet(t, "mib5", n)
	s.ShortLinks = true
	s.submit(protocol.Only(0), 2, 100*step) // the first epoch shows how long one takes
	if sent := play(t, s).Traffic[wire.KindDecryptShares].Messages; sent != n*(n-1)+n*few {
		t.Errorf("%d messages carried shares", sent)
	}
	r := playWithoutCatchUp(t, s, func(from, to int, m *wire.Message) time.Duration {
		if m.Kind == wire.KindDecryptShares && m.Epoch == 2 && (to+n-from)%n <= few {
			return patience
		}
		return 0
	})
	if r.Txs != 2 {
		t.Errorf("%d transactions committed on the later shares alone", r.Txs)
	}
}

func TestAnEquivocatorIsPausedAtOnce(t *testing.T) {
	r := newTrial(t, LAN(), "equivocate")
	if r.median(); r.report.Accusations[protocol.Equivocation] == 0 || r.report.Pauses == 0 {
		broken(t, "allowance", "%d equivocations led to %d pauses", r.report.Accusations[protocol.Equivocation], r.report.Pauses)
	}
}

// Replica 5 keeps its proposals from replica 0, and sends it WHOLEs in another's name.
func TestAStrayWholeDoesNotEarnBackTheWait(t *testing.T) {
	timeToAsk := func(strayBytes int) time.Duration {
		r := newTrial(t, WAN(), "stall-blocks")
		withheldAt, waits := map[uint64]time.Duration{}, []time.Duration{}
		r.scheduler = script{hold: func(from, to int, m *wire.Message) time.Duration {
			if from == 0 && to == 1 && m.Kind == wire.KindWant && m.Proposer == 5 {
				waits = append(waits, r.now-withheldAt[m.Epoch])
			}
			if from != 5 || to != 0 || m.Kind != wire.KindWhole || m.Proposer != 5 {
				return 0
			}
			withheldAt[m.Epoch] = r.now
			stray := wire.Message{Kind: wire.KindWhole, Epoch: m.Epoch, Proposer: 4, Body: make([]byte, strayBytes)}
			r.at(r.now, func() { r.replicas[5].Send(0, wire.LaneShards, stray.AppendHead(nil), stray.Body) })
			return patience
		}}
		r.latencies()
		slices.Sort(waits)
		return waits[len(waits)/2]
	}
	// The larger is as large as a proposal that clears its proposer's record.
	expectWithin(t, "with large strays", timeToAsk(32<<10), timeToAsk(32<<10-4), 1.1)
}

// Replica 5 is a little later than two held syncs, which is within the free part of the wait.
func TestSyncsAreNotHeldForAPeerThatIsAlwaysLate(t *testing.T) {
	median := func(delay time.Duration) time.Duration {
		r := scriptedTrial(t, 50*time.Millisecond, func(s *Scenario) { s.Profile, s.ShortLinks = LAN(), true })
		r.sloth = 1
		r.scheduler = script{hold: func(from, _ int, m *wire.Message) time.Duration {
			if from == 5 && m.Kind == wire.KindWhole {
				return delay
			}
			return 0
		}}
		return r.median()
	}
	expectWithin(t, "always late", median(7*time.Millisecond), median(0), 1.35)
}
