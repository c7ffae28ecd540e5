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

// handOverCredit is what a peer may hand over, in (n−1)ths of a transaction and
// of a byte. A block that leaves its proposal out earns it one such part of a
// batch at each other replica, and it can save up one batch. So all of them
// together commit no more for it than the batches that it lost could have held.
type handOverCredit mempool.Limit

// handOvers is what this replica takes from one peer.
type handOvers struct {
	credit  handOverCredit
	pending int // memory held by what it handed over
}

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
		if c.heeded(&c.peers[to]) && c.sendNow(to, wire.LaneShards, wire.HandOver{Since: c.tip.End(), Batch: batch}.Message()) {
			c.stats.HandedOverTxs += uint64(txs)
			return
		}
	}
}

// creditRejected makes up to the peers whose proposals a block lacks.
func (c *Core) creditRejected(h *block.Header) {
	most, parts := c.cfg.MaxBatch, c.cfg.N-1
	for i := range c.voters() {
		if p := &c.peers[i]; c.runs(h.Height) && !h.Accepted.Has(i) && c.now >= p.allowance.pausedUntil {
			k := &p.handOver.credit
			k.Txs, k.Bytes = min(k.Txs+most.Txs, parts*most.Txs), min(k.Bytes+most.Bytes, parts*most.Bytes)
		}
	}
}

// take pays for as much of a valid batch as it can, and returns that.
func (k *handOverCredit) take(batch []byte, parts int) (paid []byte, txs int) {
	rest := batch
	for len(rest) > 0 && k.Txs >= parts {
		_, after := block.NextTx(rest)
		price := (len(rest) - len(after)) * parts
		if price > k.Bytes {
			break
		}
		k.Txs, k.Bytes, rest = k.Txs-parts, k.Bytes-price, after
		txs++
	}
	return batch[:len(batch)-len(rest)], txs
}

func (c *Core) onHandOver(from int, h wire.HandOver) {
	p := &c.peers[from]
	if _, err := block.CountTxs(h.Batch, c.cfg.MaxBatch.Txs); err != nil || len(h.Batch) > c.cfg.MaxBatch.Bytes {
		c.accuse(from, protocol.Malformed)
		return
	}
	var paid []byte
	var txs int
	if p.handOver.pending < handedCostLimit {
		paid, txs = p.handOver.credit.take(h.Batch, c.cfg.N-1)
	}
	p.counts.RefusedBytes += uint64(len(h.Batch) - len(paid))
	if txs == 0 {
		c.spend(from, c.fullAllowance()/refusalsPerAllowance)
		return
	}
	t := &mempool.Ticket{Body: bytes.Clone(paid), Origin: from, Since: &h.Since}
	t.IDs = block.AppendIDs(make([]block.ID, 0, txs), t.Body)
	p.handOver.pending += t.Cost()
	c.admit(t)
}
