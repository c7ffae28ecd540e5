package core

import (
	"crypto/ed25519"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/internal/core/mempool"
)

// Role is what a replica is to the newest generation that it knows of.
type Role uint8

// The roles. All but a member are observers: their Self is N, and they have no vote.
const (
	Member   Role = iota
	Newcomer      // it is in no generation so far, and follows the log if the members let it
	Leaver        // it was in an earlier one, and stays until the members can do without it
)

// Seat is a replica's place in one generation, and what a core of that generation
// starts from. A core that is Outdated is followed by one with a new Seat.
type Seat struct {
	Chain    membership.Chain
	Role     Role
	Self     int
	Identity ed25519.PrivateKey
	// Observers are the peers from N on that a member admits: the newcomers of the
	// approved change, or with Leavers those who may have blocks that it lacks.
	Observers []charter.Key
	Leavers   bool
	// Addresses are the members', and Hints others at which to ask for news. The
	// driver sets both.
	Addresses, Hints []string
	// BadShares is set by a driver that cannot derive the member's threshold keys.
	BadShares bool

	identities []ed25519.PrivateKey
	tracker    tracker
}

// Tracking is what the ledger holds of Write.Membership and Write.Promise.
type Tracking struct {
	Tracked bool // State is that after the ledger's head, where nil means no record so far
	State   []byte
	Promise *uint64
}

// tracker reads the control records of the blocks.
type tracker struct {
	*membership.State
	sinceIndex uint64  // where in the log it began to
	promise    *uint64 // no change that this replica has approved lies before this index
	unsaved    bool
}

// NewSeat finds the seat of a replica that has some identities, the present one first.
func NewSeat(chain membership.Chain, identities []ed25519.PrivateKey, ledger Ledger, stored Tracking) (*Seat, error) {
	g := chain.Latest()
	s := &Seat{Chain: chain, Role: Newcomer, Self: g.N(), Identity: identities[0], identities: identities}
	if err := s.tracker.load(chain, ledger, stored); err != nil {
		return nil, err
	}
	if last, identity := s.lastSeat(); last == g {
		s.Role, s.Self, s.Identity = Member, g.Index(charter.KeyOf(identity)), identity
	} else if last != nil {
		s.Role, s.Identity = Leaver, identity
	}
	switch s.Leavers = s.Role == Member && ledger.Certified < g.First-1; {
	case s.Leavers:
		s.Observers = strangers(chain.At(g.First-1).Keys, g)
	case s.Role == Member:
		s.Observers = s.tracker.newcomers()
	}
	return s, nil
}

// ParamsOf returns the parameters of a chain's latest generation.
func ParamsOf(chain membership.Chain) Params {
	g := chain.Latest()
	return Params{
		Cluster: chain.Cluster(), Protocol: g.Protocol, N: g.N(), F: g.F, Overlap: g.Overlap, DuplicateWindow: g.DuplicateWindow,
		MaxBatch: mempool.Limit{Txs: g.MaxBatchTxs, Bytes: g.MaxBatchBytes}, Compress: g.Compression == charter.Zstd,
	}
}

// lastSeat returns the newest generation that has one of the identities, or nil.
func (s *Seat) lastSeat() (*membership.Generation, ed25519.PrivateKey) {
	for _, g := range slices.Backward(s.Chain.All()) {
		for _, identity := range s.identities {
			if g.Index(charter.KeyOf(identity)) >= 0 {
				return g, identity
			}
		}
	}
	return nil, nil
}

// Peers is how many there are, the replica itself included.
func (s *Seat) Peers() int { return max(s.Chain.Latest().N()+len(s.Observers), s.Self+1) }

func (s *Seat) holds(key charter.Key) bool {
	return slices.ContainsFunc(s.identities, func(identity ed25519.PrivateKey) bool { return charter.KeyOf(identity) == key })
}

func strangers(keys []charter.Key, to *membership.Generation) []charter.Key {
	return slices.DeleteFunc(slices.Clone(keys), func(key charter.Key) bool { return to.Index(key) >= 0 })
}

func (t *tracker) newcomers() (keys []charter.Key) {
	if change := t.Approved(); change != nil {
		for _, newcomer := range change.Newcomers {
			keys = append(keys, change.Charter.Cards[newcomer].Signing)
		}
	}
	return keys
}

// A stored tracker is the height and the log index at which it began, then its state.
const trackerHeadSize = 16

func (t *tracker) encode() []byte {
	t.unsaved = false
	return t.Append(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, t.Since()), t.sinceIndex))
}

func (t *tracker) load(chain membership.Chain, ledger Ledger, stored Tracking) (err error) {
	g := chain.Latest()
	switch t.promise = stored.Promise; {
	case !stored.Tracked:
		t.restart(chain, ledger.Head.Height+1, ledger.Head.End())
	case stored.State == nil:
		t.State = membership.NewState(chain.Cluster(), g, g.First)
	case len(stored.State) < trackerHeadSize:
		return fmt.Errorf("the stored state of the changes is %w", membership.ErrMalformed)
	default:
		t.sinceIndex = binary.BigEndian.Uint64(stored.State[8:])
		t.State, err = membership.DecodeState(chain.Cluster(), g, binary.BigEndian.Uint64(stored.State), stored.State[trackerHeadSize:])
	}
	return err
}

// restart forgets the changes, after blocks that the replica has not read.
func (t *tracker) restart(chain membership.Chain, height, index uint64) {
	g := chain.Latest()
	if height <= g.First {
		height, index = g.First, 0
	}
	t.State, t.sinceIndex, t.unsaved = membership.NewState(chain.Cluster(), g, height), index, true
}

// keepsPromise reports whether it knows every change that the replica has approved.
// An approver that does not could run past the generation's end.
func (t *tracker) keepsPromise() bool { return t.promise == nil || *t.promise >= t.sinceIndex }
