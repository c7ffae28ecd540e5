package mempool

import (
	"encoding/binary"
	"time"

	"github.com/mibft/mib/protocol"
)

// When a client sends to every replica, proposing everything wastes n−1 copies.
// For such tickets the replicas share out the ID space. A transaction's owner
// changes with each turn that it waits, and in the end it is everybody's.
const (
	ownedTurns = 2 // turns in which a transaction has one owner
	lastTurn   = 3 // between these, each replica picks at random
)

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
		if p.sharing(t) && now < t.passedAt+patience {
			return t.passedAt + patience
		}
		// Had the others held it, their shares would be gone by now.
		if t.turn == 0 && t.clue != nil && 2*t.waitingTxs > len(t.IDs) && now >= t.passedAt+patience {
			p.habits.judge(t.clue, abandoned)
		}
		t.turn++
		t.cursor = 0
		p.again.push(t)
	}
	return 0
}
