package membership

import (
	"slices"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
)

// State is what one generation's blocks have decided about the next. Apply never
// writes to anything that a State points to, so a copy of the struct is a
// snapshot that other goroutines may read.
//
// It holds at most one change for each member, and dealings only for those that
// n−f members have approved.
type State struct {
	cluster    [32]byte
	generation *Generation
	since      uint64

	votes   []vote       // by member
	changes []*Change    // by rising ID
	final   uint64       // the height after which the only change was final, or 0
	exposed protocol.Set // dealers of the generation's keys
}

// A vote is for the latest change that a member has named. It outlives that
// change, so that an older approval cannot be replayed.
type vote struct {
	cast, withdrawn bool
	change          uint64
}

// NewState starts to track a generation that is not brief, from the block at
// height since. Changes that were proposed below it stay unknown.
func NewState(cluster [32]byte, g *Generation, since uint64) *State {
	return &State{cluster: cluster, generation: g, since: since, votes: make([]vote, g.N())}
}

// Clone returns a snapshot. It costs one small allocation.
func (s *State) Clone() *State {
	copied := *s
	return &copied
}

// Generation is the one whose blocks the state reads.
func (s *State) Generation() *Generation { return s.generation }

// Since is the first height that the state has read.
func (s *State) Since() uint64 { return s.since }

// Apply reads the next block, whose body is runs of a valid batch, and keeps
// nothing of it. It ignores blocks below Since or below the generation.
func (s *State) Apply(header *block.Header, body [][]byte) (changed bool) {
	if s.final != 0 || header.Height < max(s.since, s.generation.First) {
		return false
	}
	index := header.FirstIndex
	for _, run := range body {
		for ; len(run) > 0; index++ {
			var tx []byte
			if tx, run = block.NextTx(run); !HasPrefix(tx) {
				continue
			}
			if next, err := s.with(tx, index, header.Height); err == nil {
				*s, changed = *next, true
			}
		}
	}
	if changed {
		if c := s.Approved(); c != nil && c.allReady() {
			s.final, s.changes = header.Height, []*Change{c}
		}
	}
	return changed
}

// Judge says why a transaction would have no effect at a log index, or returns nil.
func (s *State) Judge(tx []byte, index uint64) error {
	_, err := s.with(tx, index, 0)
	return err
}

// Plausible reports whether the right member has signed a record. It costs one
// signature at most, and none for a stranger's.
func (s *State) Plausible(tx []byte) (signer charter.Key, ok bool) {
	r, ok := Parse(s.cluster, tx)
	if !ok {
		return signer, false
	}
	_, _, err := s.authorize(&r)
	return r.Signer, err == nil
}

// Change returns an open change, or nil.
func (s *State) Change(id uint64) *Change {
	if at := s.find(id); at >= 0 {
		return s.changes[at]
	}
	return nil
}

func (s *State) find(id uint64) int {
	return slices.IndexFunc(s.changes, func(c *Change) bool { return c.ID == id })
}

// approvers lists the members whose standing approval is for a change.
func (s *State) approvers(id uint64) (members []int) {
	for member, v := range s.votes {
		if v == (vote{cast: true, change: id}) {
			members = append(members, member)
		}
	}
	return members
}

// Approved returns the change that has n−f standing approvals, or nil. There can be only one.
func (s *State) Approved() *Change {
	for _, c := range s.changes {
		if len(s.approvers(c.ID)) >= s.generation.Approvals() {
			return c
		}
	}
	return nil
}

// Last is the generation's last height, or 0 until a change is final.
func (s *State) Last() uint64 {
	if s.final == 0 {
		return 0
	}
	return s.final + uint64(s.generation.Overlap)
}

// Next returns the next generation, without its succession, or nil until a change is final.
func (s *State) Next() *Generation {
	if s.final == 0 {
		return nil
	}
	c := s.changes[0]
	g := &Generation{Number: s.generation.Number + 1, First: s.Last() + 1, Change: c.ID, Parent: s.generation.hash, Set: c.setHash()}
	set, _ := c.set()
	for _, d := range set {
		g.Dealings = append(g.Dealings, Dealt{d.Dealer, d.Bytes})
	}
	g.setCharter(c.Charter, c.encoded)
	g.seal()
	return g
}
