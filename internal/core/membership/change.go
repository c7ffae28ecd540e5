package membership

import (
	"crypto/ed25519"
	"slices"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/dealing"
	"github.com/mibft/mib/protocol"
)

// Change is a proposal that is neither void nor carried out. It is never
// changed: a record that affects it replaces it.
type Change struct {
	ID       uint64 // the log index of its PROPOSE
	Height   uint64 // of that record
	Proposer int
	Charter  *charter.Charter
	// Newcomers are the next members whose identities the present generation lacks.
	Newcomers []int

	encoded []byte // the charter
	session *dealing.Session

	// opened stays set if approvals are withdrawn. Else a DEAL could commit void,
	// and the duplicate window would drop it when it is needed after all.
	opened    bool
	dealings  []*dealing.Dealing // each dealer's first, in log order
	convicted protocol.Set
	ready     protocol.Set // for the present set
}

func (s *State) newChange(id, height uint64, proposer int, encoded []byte) (*Change, error) {
	next, err := charter.Decode(encoded)
	if err != nil {
		return nil, err
	}
	c := &Change{ID: id, Height: height, Proposer: proposer, Charter: next, encoded: slices.Clone(encoded)}
	for i := range next.Cards {
		if s.generation.Index(next.Cards[i].Signing) < 0 {
			c.Newcomers = append(c.Newcomers, i)
		}
	}
	c.session, err = next.Session(dealing.Occasion{Cluster: s.cluster, Generation: s.generation.Number + 1, Change: id})
	return c, err
}

func (c *Change) dealingOf(dealer int) *dealing.Dealing {
	if at := slices.IndexFunc(c.dealings, func(d *dealing.Dealing) bool { return d.Dealer == dealer }); at >= 0 {
		return c.dealings[at]
	}
	return nil
}

// set is the first f+1 dealings of dealers who are not convicted, or as many as there are.
func (c *Change) set() (set []*dealing.Dealing, complete bool) {
	for _, d := range c.dealings {
		if len(set) <= c.Charter.F && !c.convicted.Has(d.Dealer) {
			set = append(set, d)
		}
	}
	return set, len(set) > c.Charter.F
}

// setHash is zero while the set is incomplete.
func (c *Change) setHash() (hash [32]byte) {
	if set, complete := c.set(); complete {
		return c.session.SetHash(dealing.Digests(set))
	}
	return hash
}

// allReady needs every newcomer, since one that is absent would use up a fault from the start.
func (c *Change) allReady() bool {
	absent := func(member int) bool { return !c.ready.Has(member) }
	return c.ready.Count() >= len(c.Charter.Cards)-c.Charter.F && !slices.ContainsFunc(c.Newcomers, absent)
}

// Due returns the records that an identity owes to the approved change, always in
// the same bytes. None of them can commit void and be needed later. Reached says
// that the replica has caught up and reaches enough of the next members.
func (s *State) Due(identity ed25519.PrivateKey, reached bool) (records [][]byte) {
	c := s.Approved()
	if c == nil || s.final != 0 {
		return nil
	}
	self := c.Charter.Index(charter.KeyOf(identity))
	if self < 0 || c.ready.Has(self) {
		return nil
	}
	key := dealing.NewKey(identity.Seed())
	set, complete := c.set()
	if !complete && c.dealingOf(self) == nil {
		records = append(records, sign(s.cluster, identity, KindDeal, c.ID, c.session.Deal(self, key)))
	}
	for _, d := range set {
		if complaint := d.Complaint(self, key); complaint != nil {
			records = append(records, sign(s.cluster, identity, KindComplain, c.ID, []byte{byte(d.Dealer)}, complaint))
		}
	}
	if complete && reached && records == nil {
		hash := c.setHash()
		records = append(records, sign(s.cluster, identity, KindReady, c.ID, hash[:]))
	}
	return records
}
