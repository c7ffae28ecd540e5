package core

import (
	"fmt"
	"time"

	"github.com/mibft/mib/rbc"
	"github.com/mibft/mib/wire"
)

const (
	// Every epoch has a fixed price in cryptography, messages and syncs. Beside
	// a running epoch, another starts at once only for a batch that dwarfs it.
	worthwhileBytes = 1 << 20
	// A smaller batch waits half an epoch's time, and at least this long: epochs
	// that are quicker wait for CPUs, not links, and overlap only slows them.
	minEpochGap = 100 * time.Millisecond
	// The least time that a transaction is left to the replica whose share it is.
	minPatience = 40 * time.Millisecond
)

// pace is what decides when epochs start.
type pace struct {
	next       uint64 // no earlier epoch is left to propose in
	proposedAt time.Duration
	latency    time.Duration // a moving average, from an epoch's start to its block
	handedAt   time.Duration
}

func (p *pace) observe(latency time.Duration) {
	if p.latency == 0 {
		p.latency = latency
	}
	p.latency += (latency - p.latency) / 4
}

// propose joins the epochs that peers have started, and starts more if the
// load calls for it.
func (c *Core) propose() {
	for {
		// Again after each proposal, which may have left some transactions to others.
		if at := c.pool.NextTurn(c.now, c.patience()); at != 0 {
			c.due(at)
		}
		// A block that a correct replica has is past proposing for.
		c.pace.next = max(c.pace.next, c.tip.Height+1, c.ranks.height+1)
		number := c.pace.next
		joining := len(c.epochs) > 0 && c.epochs[len(c.epochs)-1].number >= number
		if number > c.windowEnd() || !joining && !c.shouldStart(number) {
			return
		}
		c.pace.next++
		if e := c.open(number); !e.proposed {
			c.proposeIn(e)
		}
	}
}

func (c *Core) shouldStart(number uint64) bool {
	ready := c.pool.Ready()
	running := int(number - 1 - c.tip.Height)
	switch {
	case ready.Txs == 0 || running >= c.cfg.Depth:
		return false
	case running == 0 || ready.Txs >= c.cfg.Batch.Txs || ready.Bytes >= min(c.cfg.Batch.Bytes, worthwhileBytes):
		return true
	}
	return c.due(c.pace.proposedAt + max(c.pace.latency/2, minEpochGap))
}

// patience is how long another replica may take to commit its share.
func (c *Core) patience() time.Duration {
	slowest := c.pace.latency
	if e := c.find(c.tip.Height + 1); e != nil {
		slowest = max(slowest, c.now-e.startedAt)
	}
	return max(3*slowest, minPatience)
}

// proposeIn encrypts and encodes a batch. An empty one has nothing to hide, and
// goes out as an empty value.
func (c *Core) proposeIn(e *epoch) {
	e.proposed, c.pace.proposedAt = true, c.now
	if !e.slots[c.cfg.Self].agreement.HasInput() {
		e.own = c.pool.Select(c.cfg.Batch, c.absent(), c.now)
	}
	var batch *wire.Buffer
	size := 0
	if e.own.Txs() > 0 {
		batch = wire.GetBuffer(e.own.Bytes)
		e.own.Fill(batch.B)
		size = len(batch.B) + c.cfg.Suite.Overhead()
	}
	word, began := c.code.NewCodeword(size), c.now
	var err error
	run := func() {
		if batch != nil {
			err = c.cfg.Suite.Encrypt(word.Value(), batch.B, e.number, c.cfg.Self)
			batch.Release()
		}
		if err == nil {
			err = c.code.Encode(word)
		}
	}
	c.start(&Job{Stage: StageEncrypt, CodedBytes: size, epoch: e, run: run, finish: func() {
		if err != nil {
			c.fail(fmt.Errorf("making the proposal of epoch %d: %w", e.number, err))
		}
		if err != nil || e.number <= c.stable {
			word.Release()
			return
		}
		c.cfg.Host.Observe(StageEncrypt, c.now-began)
		record := wire.Message{Kind: wire.KindProposal, Epoch: e.number, Body: word.Value()}
		c.scratch = record.AppendHead(c.scratch[:0])
		c.journal(e, record.Kind, c.scratch, record.Body)
		c.disperse(e, word)
	}})
}

func (c *Core) disperse(e *epoch, word *rbc.Codeword) {
	e.slots[c.cfg.Self].broadcast.Propose(word, &c.broadcastStep)
	c.afterBroadcast(e, c.cfg.Self)
}
