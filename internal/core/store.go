package core

import (
	"slices"
	"time"

	"github.com/mibft/mib/internal/core/mempool"
)

// pendingWrite is a write to the ledger, and what waits for it.
type pendingWrite struct {
	Write
	after    uint64 // journal records that must be synced first
	held     *heldBlock
	tickets  []*mempool.Ticket
	then     func() // called once it is done; may be nil
	queuedAt time.Duration
}

// storeQueue holds the writes that the disk has not reported yet.
type storeQueue struct {
	writes []pendingWrite
	issued int    // of writes
	done   uint64 // in this run
	bytes  int
}

func (c *Core) queueWrite(w pendingWrite) {
	w.queuedAt = c.now
	c.store.writes = append(c.store.writes, w)
	if w.held != nil {
		c.store.bytes += w.held.bytes
	}
}

// flushWrites keeps a block behind its epoch's journal: the block rests on the
// own votes, which must not be cast differently after a restart.
func (c *Core) flushWrites() {
	for q := &c.store; q.issued < len(q.writes) && q.writes[q.issued].after <= c.synced; q.issued++ {
		c.cfg.Disk.Store(q.writes[q.issued].Write)
	}
}

// Stored reports that the first count writes of this run are done, and the
// oldest block that the ledger still has in full.
func (c *Core) Stored(count, oldest uint64) {
	q := &c.store
	done := int(count - q.done)
	for i := range done {
		c.afterWrite(&q.writes[i])
	}
	q.writes, q.issued, q.done = slices.Delete(q.writes, 0, done), q.issued-done, count
	c.oldest, c.ranks.stale, c.sendDue = oldest, true, true
}

func (c *Core) afterWrite(w *pendingWrite) {
	if w.then != nil {
		defer w.then()
	}
	if w.Certificate != nil {
		c.servable = w.Height
	}
	if w.held != nil {
		c.store.bytes -= w.held.bytes
	}
	if w.Block == nil {
		return
	}
	if c.stored = w.Block.Header; w.Install {
		c.stable = c.stored.Height - 1
	}
	if w.Block.Certificate != nil {
		c.servable = c.stored.Height
	} else {
		c.cfg.Host.Observe(StageCommit, c.now-w.queuedAt)
		c.sign(&c.stored)
	}
	c.release(w.held.content)
	c.acknowledge(w.tickets)
}

// acknowledgeWhenStored holds tickets back until the tip is durable, since
// their positions may lie in it.
func (c *Core) acknowledgeWhenStored(tickets []*mempool.Ticket) {
	for i := len(c.store.writes) - 1; i >= 0; i-- {
		if w := &c.store.writes[i]; w.Block != nil {
			w.tickets = append(w.tickets, tickets...)
			return
		}
	}
	c.acknowledge(tickets)
}

func (c *Core) acknowledge(tickets []*mempool.Ticket) {
	for _, t := range tickets {
		if t.Origin == mempool.Client {
			c.cfg.Host.Acknowledge(t)
		} else {
			c.peers[t.Origin].handOver.pending -= t.Cost()
		}
	}
}
