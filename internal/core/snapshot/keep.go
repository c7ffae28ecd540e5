package snapshot

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mibft/mib/crypto/merkle"
)

// Beside the newest certified snapshot, a replica keeps at most so many newer
// ones that wait for signatures, and so many older ones that peers still read.
const (
	maxWaiting    = 2
	maxSuperseded = 2
)

// held is a snapshot in the store.
type held struct {
	Stored
	tree      *merkle.Tree
	saving    bool          // a chore is storing its certificate
	readUntil time.Duration // it counts as being read
	served    []uint64      // bytes, by peer
}

// load takes back a stored snapshot. The folder may be a copy of another
// replica's, so its signatures are checked, and nothing in it is signed anew.
func (m *Machine) load(s Stored, applied uint64) {
	certified := m.certifies(s.Signed)
	// One from beyond the application's state will be taken again.
	own := s.signedBy(m.seat.Self, m.seat.Generation) && !m.forgedIn(s.Signed)(s.Signatures[0]) && s.Position <= applied
	if !certified && !own || m.find(s.Position) != nil {
		m.drop(s.Manifest)
		return
	}
	if m.hold(s, merkle.Build(s.Leaves)); certified {
		m.learn(s.Signed)
	}
}

// Taken signs a snapshot whose state the application's side has left as the own draft.
// It calls done once that is stored. No other may be taken before.
func (m *Machine) Taken(manifest Manifest, leaves []merkle.Hash, done func()) {
	m.adopt(Own, Stored{m.sign(manifest), leaves}, func(bool) { done() })
}

// Damaged drops a snapshot that could not be read back.
func (m *Machine) Damaged(manifest Manifest, cause error) {
	if h := m.find(manifest.Position); h != nil && h.Manifest == manifest {
		m.replica.Warn(fmt.Errorf("dropping the snapshot at position %d: %w", manifest.Position, cause))
		m.drop(manifest)
	}
}

// adopt makes a draft a snapshot. It is offered only once it is durable.
func (m *Machine) adopt(draft Draft, s Stored, done func(ok bool)) {
	var tree *merkle.Tree
	m.do("store a snapshot", func() error {
		if err := m.store.Adopt(draft, s.Manifest); err != nil {
			return err
		}
		tree = merkle.Build(s.Leaves)
		return m.store.Save(s)
	}, func(ok bool) {
		m.settle(s, tree, ok)
		done(ok)
	})
}

// saveCertificate replaces a snapshot's own signature.
func (m *Machine) saveCertificate(h *held, certified Signed) {
	s := Stored{certified, h.Leaves}
	h.saving = true
	m.do("store a snapshot's certificate", func() error { return m.store.Save(s) }, func(ok bool) {
		if m.find(s.Position) == h { // or else its removal is next in line
			m.settle(s, h.tree, ok)
		}
	})
}

func (m *Machine) settle(s Stored, tree *merkle.Tree, saved bool) {
	if saved {
		m.hold(s, tree)
	} else {
		m.drop(s.Manifest)
	}
}

func (m *Machine) hold(s Stored, tree *merkle.Tree) {
	switch h := m.find(s.Position); {
	case h == nil:
		m.held = append(m.held, &held{Stored: s, tree: tree, served: make([]uint64, m.seat.Peers)})
		slices.SortFunc(m.held, func(a, b *held) int { return cmp.Compare(a.Position, b.Position) })
	case h.Manifest == s.Manifest:
		h.Signed, h.saving = s.Signed, false
	case h.claimsCertificate(): // one was fetched while the other was taken
		m.diverge(s.Manifest)
	default:
		m.diverge(h.Manifest)
		m.hold(s, tree)
	}
	m.heldChanged()
}

func (m *Machine) drop(manifest Manifest) {
	m.held = slices.DeleteFunc(m.held, func(h *held) bool { return h.Manifest == manifest })
	m.heldChanged()
	m.do("remove a snapshot", func() error { return m.store.Remove(manifest) }, nil)
}

func (m *Machine) heldChanged() {
	m.offers++
	m.offerDue, m.stale = true, true
}

func (m *Machine) find(position uint64) *held {
	for _, h := range m.held {
		if h.Position == position {
			return h
		}
	}
	return nil
}

func (m *Machine) newestCertified() Manifest {
	for _, h := range slices.Backward(m.held) {
		if h.claimsCertificate() {
			return h.Manifest
		}
	}
	return Manifest{}
}

// prune drops the snapshots that are not worth their room.
func (m *Machine) prune() {
	for h := m.surplus(); h != nil; h = m.surplus() {
		m.drop(h.Manifest)
	}
}

func (m *Machine) surplus() *held {
	newest, superseded := m.newestCertified().Position, 0
	for i, h := range slices.Backward(m.held) {
		switch {
		case h.Position < newest:
			if superseded++; superseded > maxSuperseded || m.replica.Due(h.readUntil) {
				return h
			}
		case h.Position == newest:
		case m.status.Diverged > 0:
			return h
		case i+maxWaiting < len(m.held):
			// The newest stays, and the roundest, at which slower replicas will arrive.
			if Outranks(h.Position, m.held[i+1].Position) {
				return m.held[i+1]
			}
			return h
		}
	}
	return nil
}
