package mempool

// Withdraw ends a proposal whose block will never pass through Commit.
func (p *Pool) Withdraw(proposal *Proposal) {
	p.Settle(*proposal, 0)
	*proposal = Proposal{}
}

// Drain takes back every ticket that is pending at a log length, for Admit to take again once the window
// has skipped a part of the log. Its Since then tells whether that part may hold
// one of its transactions. No proposal may be open.
func (p *Pool) Drain(length uint64) (tickets []*Ticket) {
	for _, from := range [...]*list{&p.again, &p.fresh, &p.passed, &p.held} {
		for from.head != nil {
			tickets = append(tickets, from.head)
			from.head.unlink()
		}
	}
	known := make(map[*Ticket]bool)
	for _, t := range tickets {
		known[t] = true
	}
	for i := 0; i < len(tickets); i++ {
		for _, id := range tickets[i].IDs {
			for _, follower := range p.followers[id] {
				if !known[follower.ticket] {
					known[follower.ticket], tickets = true, append(tickets, follower.ticket)
				}
			}
			delete(p.followers, id)
		}
		tickets[i].restart(length)
	}
	clear(p.pending)
	clear(p.sieve.counts)
	p.overdue = nil
	return tickets
}

// restart makes a ticket new again, which was pending when the log had a given length.
func (t *Ticket) restart(since uint64) {
	if t.Since != nil {
		since = max(since, *t.Since)
	}
	for at := range t.entries {
		if t.entries[at].state == resolved {
			since = min(since, t.Positions[at].Index)
		}
	}
	*t = Ticket{
		Body: t.Body, IDs: t.IDs, Origin: t.Origin, Since: &since, Source: t.Source, Private: t.Private, Ordered: t.Ordered,
		Urgent: t.Urgent, Positions: t.Positions, // whose heights tell that these were no repeats
	}
}
