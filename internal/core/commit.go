package core

import (
	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/ledger/block"
)

// prefetchRun is how many lookups in the duplicate window overlap in the cache.
const prefetchRun = 32

// heldBlock is a block in memory.
type heldBlock struct {
	block.Block
	content *content
	bytes   int
}

// assembly is a block being put together from its batches.
type assembly struct {
	heldBlock
	unread []block.ID // shares its memory with IDs, which never overtakes it
}

// assemble makes the next block from an opened epoch.
func (c *Core) assemble(e *epoch) {
	x := e.opening.content
	e.opening.content = nil
	a := &assembly{heldBlock: heldBlock{content: x}, unread: x.ids}
	a.IDs = x.ids[:0]
	a.Header = block.Header{Height: e.number, FirstIndex: c.tip.End(), Accepted: e.accepted, Parent: c.tip.Hash()}
	c.pace.ownBytes, c.pace.othersBytes = 0, 0
	for _, b := range x.batches {
		if c.addBatch(a, b); b.proposer == c.cfg.Self {
			c.pace.ownBytes = len(b.buffer.B)
		} else {
			c.pace.othersBytes += len(b.buffer.B)
		}
	}
	a.Header.Count, a.Header.TxRoot = uint32(len(a.IDs)), merkle.Root(a.IDs)
	c.pace.observe(e.startedAt, c.now)
	c.unsealed = append(c.unsealed, c.newSeal(&a.Header))
	c.extend(&a.heldBlock, e.journaled)
}

// addBatch appends the transactions that are not in the duplicate window.
func (c *Core) addBatch(a *assembly, b batch) {
	first, body, before := len(a.IDs), b.buffer.B, a.bytes
	// The body has left the cache by now, so it is walked only to cut out duplicates.
	run, walked := body, 0 // what follows the last duplicate, and the transactions before that
	for i := range b.txs {
		if i%prefetchRun == 0 {
			c.cfg.Window.Prefetch(a.unread[i:min(i+prefetchRun, b.txs)])
		}
		index, fresh := c.cfg.Window.Add(&a.unread[i])
		if fresh {
			a.IDs = append(a.IDs, a.unread[i])
			continue
		}
		duplicate := run
		for ; walked < i; walked++ {
			_, duplicate = block.NextTx(duplicate)
		}
		a.addRun(run[:len(run)-len(duplicate)])
		_, run = block.NextTx(duplicate)
		walked++
		c.stats.DuplicateBytes += uint64(len(duplicate) - len(run))
		c.pool.Echo(index, a.Header.Height, b.proposer, c.q.OneCorrect())
	}
	a.unread = a.unread[b.txs:]
	a.addRun(run)
	c.stats.ProposedBytes += uint64(len(body))
	c.peers[b.proposer].counts.BatchBytes += uint64(a.bytes - before)

	at := mempool.Position{Index: a.Header.FirstIndex + uint64(first), Height: a.Header.Height}
	c.pool.Commit(a.IDs[first:], at, b.proposer)
}

func (a *assembly) addRun(run []byte) {
	if len(run) > 0 {
		a.Body = append(a.Body, run)
		a.bytes += len(run)
	}
}

// extend makes a block the tip and queues it behind some journal records. Its
// transactions have been through the window and the mempool.
func (c *Core) extend(b *heldBlock, after uint64) {
	c.tip, c.pace.blockAt = b.Header, c.now
	c.noteTip()
	c.creditRejected(&b.Header)
	c.creditService(b.bytes)
	accepted := b.Header.Accepted.Count()
	c.stats.AcceptedProposals += uint64(accepted)
	c.stats.RejectedProposals += uint64(c.proposers(c.tip.Height) - accepted)

	e := c.find(c.tip.Height)
	rejected := c.runs(c.tip.Height) && !b.Header.Accepted.Has(c.cfg.Self)
	switch {
	case e != nil && e.own.Txs() > 0:
		c.pool.Settle(e.own, e.number)
		e.own = mempool.Proposal{}
		if rejected {
			c.stats.OwnRejected++
		}
	case rejected:
		c.pool.Missed(c.tip.Height, c.cfg.Batch)
	}
	c.pool.EndBlock(c.tip.Height)
	c.queueWrite(pendingWrite{Write: Write{Block: &b.Block, Membership: c.track(b)}, held: b, after: after})
	c.acknowledgeWhenStored(c.pool.Finished())
}
