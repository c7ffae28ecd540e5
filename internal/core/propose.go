package core

import (
	"fmt"

	"github.com/mibft/mib/internal/core/compress"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/rbc"
	"github.com/mibft/mib/wire"
)

// propose joins the epochs that peers have started, and starts more if the
// load calls for it.
func (c *Core) propose() {
	for {
		// Again after each proposal, which may have left some transactions to others.
		if at := c.pool.NextTurn(c.now, c.patience()); at != 0 {
			c.due(at)
		}
		// A block that a correct replica has is past proposing for.
		c.pace.next = max(c.pace.next, c.tip.Height+1, c.ranks.height+1, c.members.first)
		number := c.pace.next
		if number > min(c.windowEnd(), c.members.last) {
			return
		}
		joining := c.members.ending.next != nil || c.shouldJoin(number) // the last epochs run even when idle
		if !joining && !c.shouldStart(number) {
			return
		}
		// What was ready may all be others' share, which is no reason for an epoch.
		if own := c.selectFor(number); joining || own.Txs() > 0 || c.pool.Ready().Txs > 0 {
			c.pace.next++
			c.proposeIn(c.open(number), own)
		}
	}
}

// selectFor takes a batch from the mempool, unless the epoch is past having one.
func (c *Core) selectFor(number uint64) mempool.Proposal {
	if e := c.find(number); e != nil && (e.proposed || e.slots[c.cfg.Self].agreement.HasInput()) {
		return mempool.Proposal{}
	}
	return c.pool.Select(c.batchLimit(), c.absent(), c.now)
}

// batchLimit lends the memory of idle proposers to a replica that has most of the
// load. Only one can have that, so the others' parts are not lent twice.
func (c *Core) batchLimit() mempool.Limit {
	limit := c.cfg.Batch
	if c.pace.ownBytes > c.pace.othersBytes {
		limit.Bytes = min(limit.Bytes*c.cfg.N/2, c.cfg.MaxBatch.Bytes)
	}
	return limit
}

// proposeIn encrypts and encodes a batch. An empty one has nothing to hide, and
// goes out as an empty value.
func (c *Core) proposeIn(e *epoch, own mempool.Proposal) {
	if e.proposed {
		return // before a restart
	}
	e.proposed, e.own, c.pace.proposedAt = true, own, c.now
	if e.delivered < c.q.OneCorrect() {
		e.startedAt = c.now // it could not go on before
	}
	var batch *wire.Buffer
	size, saved := 0, 0
	if e.own.Txs() > 0 {
		batch = wire.GetBuffer(e.own.Bytes)
		e.own.Fill(batch.B)
		size = len(batch.B) + c.cfg.Suite.Overhead()
	}
	began := c.now
	var word *rbc.Codeword
	var err error
	run := func() {
		if batch != nil && c.cfg.Compress {
			whole := len(batch.B)
			batch = compress.Shrink(batch)
			saved = whole - len(batch.B)
		}
		if word = c.code.NewCodeword(size - saved); batch != nil {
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
		c.stats.SavedBytes += uint64(saved)
		c.cfg.Host.Observe(StageEncrypt, c.now-began)
		record := wire.Message{Kind: wire.KindProposal, Epoch: e.number, Body: word.Value()}
		c.scratch = record.AppendHead(c.scratch[:0])
		c.journal(e, record.Kind, c.scratch, record.Body)
		c.disperse(e, word)
	}})
}

func (c *Core) disperse(e *epoch, word *rbc.Codeword) {
	if b := &e.slots[c.cfg.Self].broadcast; c.sendsWhole(len(word.Value())) {
		b.ProposeWhole(word, &c.broadcastStep)
	} else {
		b.Propose(word, &c.broadcastStep)
	}
	c.afterBroadcast(e, c.cfg.Self)
}
