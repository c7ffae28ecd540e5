package mempool

import (
	"encoding/binary"
	"time"

	"github.com/mibft/mib/protocol"
)

// When clients send to every replica, proposing everything wastes n−1 copies.
// When they send to one, waiting for another replica to propose wastes time.
// The pool tells the two apart by who ends up committing its transactions, and
// in the first case shares out the ID space. A transaction's owner changes with
// each turn that it waits, and in the end it is everybody's.
const (
	ownedTurns = 2 // turns in which a transaction has one owner
	lastTurn   = 3 // between these, each replica picks at random
)

// evidence counts recent transactions, with older blocks weighing less.
type evidence struct {
	shared    int // others proposed them too
	exclusive int // they were others' share, yet nobody else proposed them
	news      bool
}

// sharing reports whether to leave others' shares to them.
func (p *Pool) sharing() bool {
	if p.evidence.shared == 0 && p.evidence.exclusive == 0 {
		// Nothing is known. A few copies cost less than a wait.
		return len(p.pending) > 2*p.n
	}
	return p.evidence.shared > p.evidence.exclusive/2
}

func (p *Pool) weigh(r ref, proposer int) {
	switch {
	case proposer == Unknown || r.ticket.Origin != Client || r.ticket.handedOver:
	case proposer != p.self:
		p.NoteShared(1)
	case r.ticket.entries[r.at].foreign:
		p.noteExclusive(1)
	}
}

// NoteShared records that other replicas proposed some of the own transactions.
func (p *Pool) NoteShared(txs int) {
	p.evidence.age()
	p.evidence.shared += txs
}

func (p *Pool) noteExclusive(txs int) {
	p.evidence.age()
	p.evidence.exclusive += txs
}

// age halves the old evidence when a block brings new.
func (e *evidence) age() {
	if !e.news {
		*e = evidence{shared: e.shared / 2, exclusive: e.exclusive / 2, news: true}
	}
}

// EndBlock marks the end of a block's calls to Commit.
func (p *Pool) EndBlock() { p.evidence.news = false }

// owns reports whether a transaction is this replica's share in a turn. The
// share of an absent replica is spread over the others, since one with a double
// share would fall behind and have its backlog proposed by all.
func (p *Pool) owns(t *Ticket, at, turn int, absent *protocol.Set) bool {
	owner := (int(binary.LittleEndian.Uint32(t.IDs[at][:])>>1) + turn) % p.n
	if absent.Has(owner) {
		owner = (owner + 1 + int(binary.LittleEndian.Uint32(t.IDs[at][4:])>>1)%(p.n-1)) % p.n
	}
	for owner != p.self && absent.Has(owner) {
		owner = (owner + 1) % p.n
	}
	return owner == p.self
}

// entitled reports whether to propose a transaction of another's first share.
func (p *Pool) entitled(t *Ticket, at int, absent *protocol.Set) bool {
	switch {
	case t.turn >= lastTurn:
		return true
	case t.turn >= ownedTurns:
		return p.random.IntN(2) == 0
	}
	return t.turn > 0 && p.owns(t, at, t.turn, absent)
}

// NextTurn gives another turn to what was left to others longer than patience
// ago. It returns when that will next be due, or 0.
func (p *Pool) NextTurn(now, patience time.Duration) time.Duration {
	for t := p.passed.head; t != nil; t = p.passed.head {
		if p.sharing() && now < t.passedAt+patience {
			return t.passedAt + patience
		}
		if t.turn == 0 {
			p.noteExclusive(t.waitingTxs)
		}
		t.turn++
		t.cursor = 0
		p.again.push(t)
	}
	return 0
}
