// Package mempool holds transactions from their arrival to their commit, and
// chooses what to propose. It does no I/O and is used by one goroutine.
//
// A transaction is pending at most once, however often it is submitted, and is
// in at most one own open proposal. It leaves as soon as any block holds it.
// With a duplicate window longer than the open epochs, that makes a second
// commit impossible. The caller bounds memory by what it admits.
package mempool

import (
	"math/rand/v2"

	"github.com/mibft/mib/internal/core/window"
	"github.com/mibft/mib/ledger/block"
)

// Pool is one replica's mempool.
type Pool struct {
	n, self    int
	committed  *window.Window
	windowSize uint64
	random     *rand.Rand

	pending   map[block.ID]ref
	sieve     sieve
	followers map[block.ID][]ref

	// A ticket with waiting transactions is in one of these.
	again  list // rejected, or due for another turn; goes before fresh
	fresh  list
	passed list // its waiting transactions are other replicas' share for now
	held   list // it is ordered, and waits for an earlier transaction

	overdue  []*Ticket
	finished []*Ticket
	habits   habits
	thinned  bool     // the last selection left most of what it saw to others
	handedIn []uint64 // by peer: bytes that own batches have committed for it
}

// New returns an empty pool over the window of the last windowSize commits.
func New(n, self int, committed *window.Window, windowSize int, random *rand.Rand) *Pool {
	return &Pool{
		n: n, self: self, committed: committed, windowSize: uint64(windowSize), random: random,
		pending: map[block.ID]ref{}, followers: map[block.ID][]ref{}, sieve: newSieve(windowSize, random),
		handedIn: make([]uint64, n),
	}
}

// Len is the number of distinct pending transactions.
func (p *Pool) Len() int { return len(p.pending) }

// prefetchRun is how many window lookups are overlapped in the cache.
const prefetchRun = 32

// Admit takes a ticket. It comes back through Finished.
func (p *Pool) Admit(t *Ticket) {
	if t.TooOld = p.tooOld(t); t.TooOld {
		p.finished = append(p.finished, t)
		return
	}
	if len(t.Positions) != len(t.IDs) {
		t.Positions = make([]Position, len(t.IDs))
	}
	t.entries = make([]entry, len(t.IDs))
	offset := 0
	for at := range t.IDs {
		if at%prefetchRun == 0 {
			p.committed.Prefetch(t.IDs[at:min(at+prefetchRun, len(t.IDs))])
		}
		t.entries[at] = entry{offset: uint32(offset), state: resolved}
		offset += len(t.framed(at))
		p.admitOne(t, at)
	}
	// What a peer hands over has waited already, and teaches nothing about clients.
	if t.Origin == Client && !t.Private && !t.Ordered && !t.Urgent && t.waitingTxs > 0 {
		t.clue = newClue(t)
	}
	switch {
	case t.unresolved == 0:
		p.finished = append(p.finished, t)
	case t.waitingTxs > 0 && t.Urgent:
		p.again.push(t)
	case t.waitingTxs > 0:
		p.fresh.push(t)
	}
}

func (p *Pool) admitOne(t *Ticket, at int) {
	id := &t.IDs[at]
	if index, done := p.committed.Find(id); done {
		t.Positions[at].Index = index
		return
	}
	t.unresolved++
	if first, known := p.pending[*id]; known {
		first.ticket.entries[first.at].followed = true
		p.followers[*id] = append(p.followers[*id], ref{t, at})
		t.setState(at, following)
		return
	}
	p.pending[*id] = ref{t, at}
	p.sieve.add(id)
	t.setState(at, waiting)
}

// tooOld reports whether one of the transactions may have been committed in a
// part of the log that the window has forgotten.
func (p *Pool) tooOld(t *Ticket) bool {
	next := p.committed.Next()
	if t.Since == nil || next <= p.windowSize || *t.Since >= next-p.windowSize {
		return false
	}
	for at := range t.IDs {
		if _, done := p.committed.Find(&t.IDs[at]); !done {
			return true
		}
	}
	return false
}

// Unknown is the proposer of transactions that came in a fetched block.
const Unknown = -1

// Commit resolves a run of transactions that a block holds from position first.
func (p *Pool) Commit(ids []block.ID, first Position, proposer int) {
	for i := 0; i < len(ids) && len(p.pending) > 0; i++ {
		if !p.sieve.mayHold(&ids[i]) {
			continue
		}
		r, known := p.pending[ids[i]]
		if !known {
			continue
		}
		delete(p.pending, ids[i])
		p.sieve.remove(&ids[i])
		position := Position{Index: first.Index + uint64(i), Height: first.Height}
		p.weigh(r, proposer, position)
		if r.ticket.Origin != Client && r.ticket.Origin != p.self && proposer == p.self {
			p.handedIn[r.ticket.Origin] += uint64(len(r.ticket.framed(r.at)))
		}
		if r.ticket.entries[r.at].followed {
			for _, follower := range p.followers[ids[i]] {
				p.resolve(follower, position)
			}
			delete(p.followers, ids[i])
		}
		p.resolve(r, position)
	}
}

func (p *Pool) resolve(r ref, position Position) {
	t := r.ticket
	t.Positions[r.at] = position
	t.setState(r.at, resolved)
	if t.waitingTxs == 0 {
		t.unlink()
	}
	if t.unresolved--; t.unresolved == 0 {
		p.finished = append(p.finished, t)
	}
}

// EndBlock follows a block's calls to Commit, Echo and Settle.
func (p *Pool) EndBlock(height uint64) {
	p.habits.forgetRuns(height)
	p.releaseHeld()
}

// Finished hands back the tickets that the pool is done with.
func (p *Pool) Finished() []*Ticket {
	finished := p.finished
	p.finished = nil
	return finished
}
