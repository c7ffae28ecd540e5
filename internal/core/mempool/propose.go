package mempool

import (
	"time"

	"github.com/mibft/mib/protocol"
)

// Limit bounds a batch.
type Limit struct{ Txs, Bytes int }

// Proposal is the transactions of one own batch.
type Proposal struct {
	picks []ref
	Bytes int
}

// Txs is the number of transactions.
func (p *Proposal) Txs() int { return len(p.picks) }

// Fill writes the batch to dst, which has length Bytes. It must be called
// before the pool next changes.
func (p *Proposal) Fill(dst []byte) {
	for _, r := range p.picks {
		dst = dst[copy(dst, r.ticket.framed(r.at)):]
	}
}

// Ready estimates what Select would find without a limit.
func (p *Pool) Ready() Limit {
	ready := Limit{Txs: p.again.txs + p.fresh.txs, Bytes: p.again.bytes + p.fresh.bytes}
	if p.sharing() {
		ready = Limit{Txs: (ready.Txs + p.n - 1) / p.n, Bytes: ready.Bytes / p.n}
	}
	return ready
}

// Select takes the oldest transactions that are this replica's to propose. The
// first is taken whatever its size.
func (p *Pool) Select(limit Limit, absent protocol.Set, now time.Duration) Proposal {
	proposal := Proposal{picks: make([]ref, 0, min(limit.Txs, p.Ready().Txs))}
	sharing := p.sharing()
	for _, from := range [...]*list{&p.again, &p.fresh} {
		for t := from.head; t != nil; t = from.head {
			if !p.selectFrom(t, &proposal, limit, sharing, &absent) {
				return proposal
			}
			t.unlink()
			if t.waitingTxs > 0 {
				t.passedAt = now
				p.passed.push(t)
			}
		}
	}
	return proposal
}

// selectFrom reports whether it got to the ticket's end.
func (p *Pool) selectFrom(t *Ticket, proposal *Proposal, limit Limit, sharing bool, absent *protocol.Set) bool {
	for ; t.cursor < len(t.entries); t.cursor++ {
		at := t.cursor
		if t.entries[at].state != waiting {
			continue
		}
		foreign := !p.owns(t, at, 0, absent)
		if foreign && sharing && !p.entitled(t, at, absent) {
			continue
		}
		size := len(t.framed(at))
		if txs := proposal.Txs(); txs > 0 && (txs >= limit.Txs || proposal.Bytes+size > limit.Bytes) {
			return false
		}
		t.setState(at, proposed)
		t.entries[at].foreign = foreign
		proposal.picks = append(proposal.picks, ref{t, at})
		proposal.Bytes += size
	}
	return true
}

// Settle ends a proposal, after its epoch's block has gone through Commit.
// What the block did not hold waits again, at the front.
func (p *Pool) Settle(proposal Proposal, epoch uint64) {
	for _, r := range proposal.picks {
		t := r.ticket
		if t.entries[r.at].state != proposed {
			continue
		}
		t.setState(r.at, waiting)
		t.cursor = min(t.cursor, r.at)
		if t.list != &p.again {
			p.again.push(t)
		}
		p.countRejection(t, epoch)
	}
}
