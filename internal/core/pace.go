package core

import (
	"time"

	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

const (
	// Every epoch has a fixed price in cryptography, messages and syncs. Beside
	// a running epoch, another starts at once only for a batch that dwarfs it.
	worthwhileBytes = 1 << 20
	// A smaller batch waits half an epoch's time, and at least this long. Where links
	// are short it waits two: those epochs wait for CPUs, and overlap only slows them.
	minEpochGap = 100 * time.Millisecond
	// An epoch in which nobody has shown anything to commit is joined this late.
	idleEpochDelay = time.Second
	// The least time that a transaction is left to the replica whose share it is.
	minPatience = 40 * time.Millisecond

	// The most that the first epoch, and that any, is believed to take.
	maxFirstLatency = 500 * time.Millisecond
	maxLatency      = 5 * time.Second
)

// pace is what decides when epochs start.
type pace struct {
	next       uint64 // no earlier epoch is left to propose in
	proposedAt time.Duration
	handedAt   time.Duration
	blockAt    time.Duration // when the tip last moved
	latency    time.Duration // an estimate, from an epoch's start to its block
	raisedAt   time.Duration

	roundTrip time.Duration // of the idle links; 0 if unknown

	ownBytes, othersBytes int // of the batches in the last block
}

// observe learns from an epoch that has ended. An outage holds up all the open
// epochs and says nothing about the next. So they together at most double the
// estimate, and one quick epoch takes it back to twice its own time.
func (p *pace) observe(startedAt, now time.Duration) {
	switch took := now - startedAt; {
	case p.latency == 0:
		p.latency, p.raisedAt = min(took, maxFirstLatency), now
	case took <= p.latency:
		p.latency = min(p.latency-(p.latency-took)/4, 2*took)
	case startedAt >= p.raisedAt:
		p.latency, p.raisedAt = min((p.latency+took)/2, 2*p.latency, maxLatency), now
	}
}

// overlapAt is when a small batch may start an epoch beside a running one.
func (p *pace) overlapAt() time.Duration {
	if p.linksAreShort() {
		return p.proposedAt + max(2*p.latency, minEpochGap)
	}
	return p.proposedAt + max(p.latency/2, minEpochGap)
}

// SetRoundTrip tells the core how long a round trip takes on idle links. It changes only speed.
func (c *Core) SetRoundTrip(d time.Duration) { c.pace.roundTrip = d }

// linksAreShort reports whether an epoch's five steps are at most a quarter of its time.
func (p *pace) linksAreShort() bool { return p.roundTrip > 0 && 10*p.roundTrip <= p.latency }

// call is what the peers have shown of an epoch, as a reason to join it.
type call struct {
	proposers protocol.Set
	content   bool // a shard is too long for an empty proposal
	full      bool // a proposal is about as large as one that starts an epoch at once
}

func (c *Core) noteCall(e *epoch, from int, m *wire.Message) {
	coded := len(m.Body)
	if m.Kind != wire.KindWhole {
		coded *= c.q.Decode()
	}
	e.call.content = e.call.content || coded > c.code.EmptyShard()*c.q.Decode() || m.Value != wire.HaveEmpty
	if m.Kind == wire.KindInit || m.Kind == wire.KindWhole {
		const leastTx = 5 // with its length
		e.call.proposers.Add(from)
		e.call.full = e.call.full || coded >= min(c.cfg.Batch.Bytes/2, worthwhileBytes/2, c.cfg.Batch.Txs*leastTx)
	}
}

// shouldJoin holds peers to the pace at which this replica would start epochs.
// Otherwise one of them could keep the whole window filled with empty ones.
func (c *Core) shouldJoin(number uint64) bool {
	var first *epoch
	var content, full bool
	for _, e := range c.epochs {
		if e.number < number {
			continue
		}
		if e.proposed || e.delivered >= c.q.OneCorrect() || e.call.proposers.Count() >= c.q.OneCorrect() {
			return true
		}
		if content, full = content || e.call.content, full || e.call.full; first == nil {
			first = e
		}
	}
	switch {
	case first == nil:
		return false
	case !content:
		return c.due(max(first.startedAt, c.pace.proposedAt) + idleEpochDelay)
	}
	return full || number == c.tip.Height+1 || c.due(c.pace.overlapAt())
}

func (c *Core) shouldStart(number uint64) bool {
	ready := c.pool.Ready()
	running := int(number - 1 - c.tip.Height)
	switch {
	case ready.Txs == 0 || running >= c.cfg.Depth:
		return false
	case running == 0 || c.fillsAnEpoch(ready, running):
		return true
	}
	return c.due(c.pace.overlapAt())
}

// fillsAnEpoch reports whether a backlog is worth an epoch beside the running ones.
// The others join with what they have, so where CPUs are the limit, each further
// epoch only makes all of them smaller, and takes a further batch to justify.
func (c *Core) fillsAnEpoch(ready mempool.Limit, running int) bool {
	batches := 1
	if c.pace.linksAreShort() {
		batches = running * running
	}
	return ready.Txs >= batches*c.cfg.Batch.Txs || ready.Bytes >= batches*min(c.cfg.Batch.Bytes, worthwhileBytes)
}

// patience is how long another replica may take to commit its share.
func (c *Core) patience() time.Duration {
	slowest := c.pace.latency
	if e := c.find(c.tip.Height + 1); e != nil && e.proposed {
		slowest = max(slowest, c.now-e.startedAt)
	}
	return max(3*slowest, minPatience)
}
