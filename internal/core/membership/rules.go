package membership

import (
	"errors"
	"fmt"
	"slices"
)

// ErrOrdinary is what Judge returns for a transaction that is no control record.
var ErrOrdinary = errors.New("it is an ordinary transaction: no member has signed it as a control record of this cluster")

// with returns the state after a transaction, or why that has no effect.
func (s *State) with(tx []byte, index, height uint64) (*State, error) {
	r, ok := Parse(s.cluster, tx)
	if !ok {
		return nil, ErrOrdinary
	}
	c, member, err := s.authorize(&r)
	if err != nil {
		return nil, err
	}
	if s.final != 0 {
		return nil, fmt.Errorf("change %d is final, and generation %d ends at height %d", s.changes[0].ID, s.generation.Number, s.Last())
	}
	next := s.Clone()
	next.votes, next.changes = slices.Clone(s.votes), slices.Clone(s.changes)
	switch {
	case r.Kind == KindPropose:
		err = next.propose(&r, member, index, height)
	case r.late():
		err = next.expose(member, int(r.payload[0]), r.payload[1:])
	case c == nil:
		err = s.unknown(r.Number)
	case r.Kind.ByOperator():
		err = next.vote(member, vote{cast: true, change: c.ID, withdrawn: r.Kind == KindWithdraw})
	default:
		err = next.edit(c.ID).contribute(&r, member)
	}
	return next, err
}

// authorize returns the change that a record names, if it is open, and the
// signer's number: in this generation for an operator's record or a late complaint, else in the next.
func (s *State) authorize(r *Record) (c *Change, member int, err error) {
	if r.Kind != KindPropose {
		c = s.Change(r.Number)
	}
	switch {
	case r.Kind.ByOperator() || r.late():
		member = s.generation.Index(r.Signer)
	case c == nil:
		return nil, 0, s.unknown(r.Number)
	default:
		member = c.Charter.Index(r.Signer)
	}
	if member < 0 || !r.Signed() {
		return nil, 0, ErrOrdinary
	}
	return c, member, nil
}

func (s *State) unknown(id uint64) error {
	if s.since > s.generation.First {
		return fmt.Errorf("change %d is not open, or was proposed below height %d, where this replica began to read control records", id, s.since)
	}
	return fmt.Errorf("change %d is not open", id)
}

// edit replaces a change by a copy that may be written to.
func (s *State) edit(id uint64) *Change {
	at := s.find(id)
	copied := *s.changes[at]
	s.changes[at] = &copied
	return &copied
}

func (s *State) propose(r *Record, member int, index, height uint64) error {
	g := s.generation
	switch {
	case [32]byte(r.payload) != g.hash:
		return fmt.Errorf("it is not for generation %d", g.Number)
	// Within these bounds the duplicate window drops a replay.
	case index < r.Number || index-r.Number > uint64(g.DuplicateWindow):
		return fmt.Errorf("it was signed for the log indexes from %d to %d more, and not for %d", r.Number, g.DuplicateWindow, index)
	}
	c, err := s.newChange(index, height, member, r.payload[32:])
	if err != nil {
		return fmt.Errorf("it describes no valid cluster: %w", err)
	}
	if c.Charter.DuplicateWindow != g.DuplicateWindow {
		return fmt.Errorf("duplicate_window must stay at %d", g.DuplicateWindow)
	}
	s.changes = append(slices.DeleteFunc(s.changes, func(old *Change) bool { return old.Proposer == member }), c)
	return s.vote(member, vote{cast: true, change: index})
}

func (s *State) vote(member int, v vote) error {
	switch old := s.votes[member]; {
	case !old.cast || v.change > old.change:
	case v.change < old.change:
		return fmt.Errorf("replica %d has since named the later change %d", member, old.change)
	case old.withdrawn:
		return fmt.Errorf("replica %d has withdrawn from change %d for good", member, v.change)
	case !v.withdrawn:
		return fmt.Errorf("replica %d has approved change %d already", member, v.change)
	}
	s.votes[member] = v
	if c := s.Approved(); c != nil {
		s.edit(c.ID).opened = true
	}
	return nil
}

func (c *Change) contribute(r *Record, member int) error {
	switch {
	case !c.opened:
		return fmt.Errorf("change %d is not approved yet", c.ID)
	case r.Kind == KindDeal:
		return c.deal(member, r.payload)
	case r.Kind == KindComplain:
		return c.complain(member, int(r.payload[0]), r.payload[1:])
	}
	if hash := c.setHash(); hash == [32]byte{} || hash != [32]byte(r.payload) {
		return errors.New("it names another set of dealings than the present one")
	}
	if !c.ready.Add(member) {
		return errors.New("its signer is ready already")
	}
	return nil
}

func (c *Change) deal(dealer int, data []byte) error {
	if c.dealingOf(dealer) != nil {
		return errors.New("its signer has dealt already")
	}
	d, err := c.session.Check(dealer, slices.Clone(data))
	if err != nil {
		return fmt.Errorf("its dealing %w", err)
	}
	c.dealings = append(slices.Clip(c.dealings), d)
	return nil
}

func (c *Change) complain(member, dealer int, complaint []byte) error {
	d := c.dealingOf(dealer)
	switch {
	case d == nil || c.convicted.Has(dealer):
		return fmt.Errorf("replica %d has no dealing that counts", dealer)
	case !d.Convicted(member, complaint):
		return errors.New("the complaint is false")
	}
	before := c.setHash()
	if c.convicted.Add(dealer); c.setHash() != before {
		clear(c.ready[:])
	}
	return nil
}
