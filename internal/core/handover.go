package core

import (
	"bytes"
	"time"

	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

const (
	// A peer's hand-over is dropped while this much of its earlier ones is pending.
	handedCostLimit = 256 << 10
	handOverGap     = 10 * time.Millisecond
)

// handOver gives often rejected transactions to a peer chosen at random. If
// that one is faulty, full or slow too, they fall due again.
func (c *Core) handOver() {
	if !c.pool.HasOverdue() || !c.due(c.pace.handedAt+handOverGap) {
		return
	}
	c.pace.handedAt = c.now
	batch, txs := c.pool.Overdue(c.cfg.Batch)
	if c.cfg.NoHandOver {
		return
	}
	first := c.cfg.Random.IntN(c.cfg.N)
	for i := 0; i < c.cfg.N && txs > 0; i++ {
		to := (first + i) % c.cfg.N
		if c.peers[to].present() && c.sendNow(to, wire.LaneShards, wire.HandOver{Since: c.tip.End(), Batch: batch}.Message()) {
			c.stats.HandedOverTxs += uint64(txs)
			return
		}
	}
}

func (c *Core) onHandOver(from int, h wire.HandOver) {
	p := &c.peers[from]
	if p.handedCost >= handedCostLimit {
		return
	}
	txs, err := block.CountTxs(h.Batch, c.cfg.MaxBatch.Txs)
	if err != nil || len(h.Batch) > c.cfg.MaxBatch.Bytes {
		c.accuse(from, protocol.Malformed)
		return
	}
	t := &mempool.Ticket{Body: bytes.Clone(h.Batch), Origin: from, Since: &h.Since}
	t.IDs = block.AppendIDs(make([]block.ID, 0, txs), t.Body)
	p.handedCost += t.Cost()
	c.admit(t)
}
