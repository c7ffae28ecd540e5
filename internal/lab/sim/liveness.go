package sim

import (
	"time"

	"github.com/mibft/mib/protocol"
)

// Once the faults are over, a block is due within a few message delays. The
// core's timers come on top, each at most once.
const (
	hopsPerEpoch = 12
	hopsPerRound = 5 // for each round that an agreement of the run has needed

	// A passed-over server, an epoch joined late, a straggler and a shed shard.
	fetchTimers = 5 * time.Second
	// Held syncs and statuses, the gap between epochs, and a straggler.
	usualTimers = 500 * time.Millisecond
	// That scheduler never heals, so epochs really are slow, and a shared transaction
	// may wait three turns of three times the most that the core believes of them.
	holdBackTimers = 45 * time.Second

	livelockTime = time.Hour
)

// hop is the most that one step of a protocol takes without faults: a turn, a
// job, a sync, another turn and a frame.
func (w *world) hop() (longest time.Duration) {
	for _, r := range w.replicas {
		for peer, l := range r.links {
			longest = max(longest, w.Profile.oneWay(r.id, peer)*l.slowness+w.Profile.Sync*r.diskSlowness)
		}
	}
	if w.Profile.Hostile {
		longest += w.sloth * w.Profile.step()
	} else {
		longest += w.sloth*w.Profile.Sync + time.Duration(float64(longest)*w.Profile.Jitter)
	}
	return longest
}

// epochTime is how long an epoch may take.
func (w *world) epochTime() time.Duration {
	rounds := time.Duration(w.wiretap.highestRound + 1)
	hop := w.hop()
	if w.QueueBytes > 0 {
		hop *= 2 // a short queue takes a step's messages in parts
	}
	return (hopsPerEpoch + hopsPerRound*rounds) * hop
}

// await runs until done. It fails if that takes longer than some epochs and
// timers, counted from the last fault or whatever else since returns.
func (w *world) await(what string, epochs, timers time.Duration, since func() time.Duration, done func() bool) {
	if w.Scheduler == HoldBackScheduler {
		timers += holdBackTimers
	}
	deadline := func() time.Duration { return max(since(), w.calmAt) + epochs*w.epochTime() + timers }
	began := w.now
	for at := deadline(); w.failure == nil && !w.runUntil(at, done); {
		// A scheduler moves the deadline with each message that it holds, which a livelock could use for ever.
		if later := deadline(); later > at && w.now < max(since(), began, w.healed)+livelockTime {
			at = later
			continue
		}
		w.now = max(w.now, at)
		w.fail("liveness", "%s within %v of the last fault or progress%s", what, at-max(since(), w.calmAt), w.describe())
	}
}

// settle checks that the healed cluster answers every client, is as quick as
// ever, falls idle, and ends with the same ledger everywhere.
func (w *world) settle() {
	w.calmAt = max(w.calmAt, w.healed)
	w.drain(2, w.recoveryTimers())
	if w.Probe {
		w.probe()
	}
	w.awaitQuiet()
	w.await("the replicas do not all reach the last block and close their epochs", 2, w.recoveryTimers(), w.progressAt, w.converged)
}

func (w *world) progressAt() time.Duration { return max(w.storedAt, w.clients.activeAt) }

// drain waits until every submission is answered.
func (w *world) drain(epochs, timers time.Duration) {
	// Each transaction may be voted out some times before it is handed over.
	most := w.log.height() + 100 + 40*w.clients.txs
	w.await("no block is stored for the open submissions", epochs, timers, w.progressAt,
		func() bool { return w.clients.open == 0 || w.log.height() > most })
	if w.clients.open > 0 {
		w.fail("liveness", "%d submissions are unanswered after many blocks%s", w.clients.open, w.describe())
	}
}

// probe is a client that writes to all and then to one, whose transaction waits
// for others as long as a replica ever lets it. What was learnt in an outage shows here.
func (w *world) probe() {
	const source = 1 << 32
	for _, to := range []protocol.Set{w.correctReplicas(), protocol.Only(w.Victim)} {
		w.await("a replica does not catch up", 2, w.recoveryTimers(), w.progressAt, w.converged)
		w.clients.start(Request{To: to, Txs: w.MaxBatch.Txs, TxBytes: 8, Source: source}, nil)
		w.drain(10, usualTimers) // three turns of three epochs, and its own
	}
}

func (w *world) correctReplicas() (set protocol.Set) {
	for _, r := range w.replicas {
		if r.correct() {
			set.Add(r.id)
		}
	}
	return set
}

// awaitQuiet lets the open epochs end. Copies at faulty replicas or in flight may start a few.
func (w *world) awaitQuiet() {
	most := w.log.height() + uint64(4*w.Overlap+8)
	for quietFrom := w.now; w.failure == nil; quietFrom = w.log.grewAt {
		height := w.log.height()
		if !w.runUntil(quietFrom+quietTime, func() bool { return w.log.height() > height }) {
			break
		}
		if w.log.height() > most+w.log.invented {
			w.fail("quiescence", "epochs go on with nothing to commit%s", w.describe())
		}
	}
}

func (w *world) converged() bool {
	for _, r := range w.replicas {
		if !r.honest() {
			continue
		}
		if r.core == nil {
			return false
		}
		// A faulty replica can leave an epoch open at one peer only.
		s := r.core.Stats()
		if s.Stable < w.log.height() || s.MempoolTxs > 0 || s.OpenEpochs > 0 && len(w.Adversaries) == 0 {
			return false
		}
	}
	return true
}
