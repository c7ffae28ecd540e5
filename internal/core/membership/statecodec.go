package membership

import "fmt"

// Append encodes the state but for Since. Replicas that have read the same
// records write the same bytes.
func (s *State) Append(dst []byte) []byte {
	dst = appendNumbers(append(append(dst, formatVersion), s.generation.hash[:]...), s.final)
	for _, v := range s.votes {
		if dst = appendFlag(dst, v.cast); v.cast {
			dst = appendFlag(appendNumbers(dst, v.change), v.withdrawn)
		}
	}
	dst = appendSmall(dst, len(s.changes))
	for _, c := range s.changes {
		dst = appendSized(appendSmall(appendNumbers(dst, c.ID, c.Height), c.Proposer), c.encoded)
		dst = appendSmall(appendFlag(dst, c.opened), len(c.dealings))
		for _, d := range c.dealings {
			dst = appendFlag(appendSized(appendSmall(dst, d.Dealer), d.Bytes), c.convicted.Has(d.Dealer))
		}
		for member := range c.Charter.Cards {
			dst = appendFlag(dst, c.ready.Has(member))
		}
	}
	return appendSmall(dst, s.BadDealers()...)
}

// DecodeState reads what Append wrote for this generation, and keeps nothing of
// data. It checks every card and dealing, but cannot know that the log held them.
func DecodeState(cluster [32]byte, g *Generation, since uint64, data []byte) (*State, error) {
	r, err := newReader("the state of the changes", data)
	if err != nil {
		return nil, err
	}
	s := NewState(cluster, g, since)
	r.need(r.hash() == g.hash)
	s.final = r.number()
	for member := range s.votes {
		if r.flag() {
			s.votes[member] = vote{cast: true, change: r.number(), withdrawn: r.flag()}
		}
	}
	for range r.small(g.N()) {
		if c := s.readChange(r); c != nil {
			s.changes = append(s.changes, c)
		}
	}
	for previous := -1; !r.failed && !r.rest.Empty(); {
		dealer := r.small(g.N() - 1)
		r.need(dealer > previous)
		s.exposed.Add(dealer)
		previous = dealer
	}
	if c := s.Approved(); s.final != 0 {
		r.need(len(s.changes) == 1 && c != nil && c.allReady() && s.final >= g.First && s.Last() > s.final)
	} else {
		r.need(c == nil || c.opened && !c.allReady())
	}
	if !r.need(r.rest.Empty()) {
		return nil, fmt.Errorf("the state of the changes in generation %d is %w", g.Number, ErrMalformed)
	}
	return s, nil
}

func (s *State) readChange(r *reader) *Change {
	c, err := s.newChange(r.number(), r.number(), r.small(s.generation.N()-1), r.sized())
	if !r.need(err == nil && c.Charter.DuplicateWindow == s.generation.DuplicateWindow) {
		return nil
	}
	for _, earlier := range s.changes {
		r.need(earlier.ID < c.ID && earlier.Proposer != c.Proposer)
	}
	c.opened = r.flag()
	for range r.small(len(c.Charter.Cards)) {
		dealer, data := r.small(len(c.Charter.Cards)-1), r.sized()
		if r.need(c.opened && c.deal(dealer, data) == nil) && r.flag() {
			c.convicted.Add(dealer)
		}
	}
	_, complete := c.set()
	for member := range c.Charter.Cards {
		if r.flag() && r.need(complete) {
			c.ready.Add(member)
		}
	}
	return c
}
