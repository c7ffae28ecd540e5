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

// add takes a waiting transaction if it fits. The first fits whatever its size.
func (p *Proposal) add(t *Ticket, at int, limit Limit) bool {
	size := len(t.framed(at))
	if txs := p.Txs(); txs > 0 && (txs >= limit.Txs || p.Bytes+size > limit.Bytes) {
		return false
	}
	t.setState(at, proposed)
	p.picks = append(p.picks, ref{t, at})
	p.Bytes += size
	return true
}

// Ready estimates what Select would find without a limit.
func (p *Pool) Ready() Limit {
	ready := Limit{Txs: p.again.txs + p.fresh.txs, Bytes: p.again.bytes + p.fresh.bytes}
	if p.thinned {
		ready = Limit{Txs: (ready.Txs + p.n - 1) / p.n, Bytes: ready.Bytes / p.n}
	}
	return ready
}

// Select takes the oldest transactions that are this replica's to propose.
func (p *Pool) Select(limit Limit, absent protocol.Set, now time.Duration) Proposal {
	proposal := Proposal{picks: make([]ref, 0, min(limit.Txs, p.Ready().Txs))}
	passedBefore, room := p.passed.txs, true
	for _, from := range [...]*list{&p.again, &p.fresh} {
		for t := from.head; t != nil && room; t = from.head {
			if t.Ordered {
				room = p.selectOrdered(t, &proposal, limit)
			} else if room = p.selectFrom(t, &proposal, limit, &absent); room {
				p.pass(t, now)
			}
		}
	}
	if passed := p.passed.txs - passedBefore; passed+proposal.Txs() > 0 {
		p.thinned = passed > proposal.Txs()
	}
	return proposal
}

// selectFrom reports whether it got to the ticket's end.
func (p *Pool) selectFrom(t *Ticket, proposal *Proposal, limit Limit, absent *protocol.Set) bool {
	sharing := p.sharing(t)
	for ; t.cursor < len(t.entries); t.cursor++ {
		at := t.cursor
		if t.entries[at].state != waiting {
			continue
		}
		foreign := !p.owns(t, at, 0, absent)
		if foreign && sharing && !p.entitled(t, at, absent) {
			continue
		}
		if !proposal.add(t, at, limit) {
			return false
		}
		t.entries[at].foreign = foreign
	}
	return true
}

// pass leaves what still waits in a ticket to the other replicas.
func (p *Pool) pass(t *Ticket, now time.Duration) {
	if t.unlink(); t.waitingTxs > 0 {
		t.passedAt = now
		p.passed.push(t)
	}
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
