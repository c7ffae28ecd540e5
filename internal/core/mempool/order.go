package mempool

// An ordered ticket is proposed from its first unresolved transaction on, and in
// one open proposal at a time, since an earlier one may yet be voted out. Every
// replica that holds it does the same, and a block drops repeats, so their
// batches cannot shuffle it either.

// selectOrdered reports whether the proposal has room for more.
func (p *Pool) selectOrdered(t *Ticket, proposal *Proposal, limit Limit) bool {
	before, room := proposal.Txs(), true
	for at := p.front(t); at < len(t.entries) && room; at++ {
		if t.entries[at].state == waiting {
			room = proposal.add(t, at, limit)
		} else if !p.passable(t, at) {
			break
		}
	}
	switch {
	case t.waitingTxs == 0:
		t.unlink()
	case room || proposal.Txs() > before:
		p.held.push(t)
	}
	return room
}

// front is the first transaction of an ordered ticket that is not resolved.
func (p *Pool) front(t *Ticket) int {
	for t.cursor < len(t.entries) && t.entries[t.cursor].state == resolved {
		t.cursor++
	}
	return t.cursor
}

// passable reports whether what follows a transaction may be proposed without it.
func (p *Pool) passable(t *Ticket, at int) bool {
	state := t.entries[at].state
	return state == resolved || state == following && p.pending[t.IDs[at]].ticket == t
}

// releaseHeld lets the ordered tickets go on whose front is theirs to propose.
func (p *Pool) releaseHeld() {
	for t := p.held.head; t != nil; {
		next := t.next
		if t.entries[p.front(t)].state == waiting {
			p.again.push(t)
		}
		t = next
	}
}
