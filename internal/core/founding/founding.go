// Package founding makes the first threshold keys of a cluster that has no dealer.
//
// Each member sends its dealing to all. Once it holds all n, with good shares, it
// stores them and signs their hash. The n signatures are the certificate that
// completes the keys, and whoever has it passes it on. A correct member signs one
// set only, so no two members finish with different keys. Any member can block
// the founding, and is then named; it can do nothing more.
//
// A Founding has no goroutine, clock, socket, disk or randomness. Its owner
// reports connections and messages, stores what Unsaved returns, and calls
// Flush. On each connection it sends, and examines, each thing once.
package founding

import (
	"crypto/ed25519"
	"errors"
	"slices"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/dealing"
	"github.com/mibft/mib/internal/group"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// Config says who founds what.
type Config struct {
	Cluster [32]byte
	Charter *charter.Charter // checked
	Secret  ed25519.PrivateKey
}

// Founding is one member's part. It serves one goroutine at a time.
type Founding struct {
	Config
	self, n int
	session *dealing.Session
	key     *dealing.Key

	own      []byte
	dealings []*dealing.Dealing // by dealer, each with good shares for this member
	members  []member

	signed      bool         // it has chosen the set that it signs
	certificate *certificate // nil until all have signed
	unsaved     bool
}

// member is what is known of another, or of oneself.
type member struct {
	link        link
	vote        *certificate // the set that it signed, with its signature alone
	complaint   []byte       // this member's, against it
	accusations [][]byte     // the others' complaints against it, by sender, until its dealing arrives
	problem     string       // the first thing that it did wrong
}

// link is the state of one connection.
type link struct {
	connected        bool
	heard            kinds // examined already
	sent             kinds
	complained, told protocol.Set // dealers of whom the peer, and this member, have complained
	informed         bool         // the peer has shown the certificate, so it can serve the set

	asked          bool // for the dealing of awaited
	awaited        int
	wanted, served protocol.Set // dealings that the peer has asked for
}

// kinds is a set of the founding's kinds of message.
type kinds [wire.KindWantDealing - wire.KindDealing + 1]bool

func (k *kinds) of(kind wire.Kind) *bool { return &k[kind-wire.KindDealing] }

// New resumes from what was last stored, which is nil on the first start.
func New(c Config, stored []byte) (*Founding, error) {
	session, err := c.Charter.Session(dealing.Occasion{Cluster: c.Cluster})
	if err != nil {
		return nil, err
	}
	n := len(c.Charter.Cards)
	f := &Founding{
		Config: c, self: c.Charter.Index(charter.KeyOf(c.Secret)), n: n, session: session, key: dealing.NewKey(c.Secret.Seed()),
		dealings: make([]*dealing.Dealing, n), members: make([]member, n), unsaved: stored == nil,
	}
	if f.self < 0 {
		return nil, errors.New("this identity is not among the founders")
	}
	if stored != nil {
		if err := f.restore(stored); err != nil {
			return nil, err
		}
	}
	if !f.signed {
		if f.dealings[f.self], err = session.Check(f.self, session.Deal(f.self, f.key)); err != nil {
			return nil, err
		}
	}
	f.own = f.dealings[f.self].Bytes
	return f, nil
}

// Connected reports a new connection to a peer, which replaces any other.
func (f *Founding) Connected(peer int) { f.members[peer].link = link{connected: true} }

// Disconnected reports that the connection to a peer is gone.
func (f *Founding) Disconnected(peer int) { f.members[peer].link = link{} }

// Done reports whether the keys are complete and stored.
func (f *Founding) Done() bool { return f.complete() && !f.unsaved }

func (f *Founding) complete() bool { return f.certificate != nil && f.holdsAll() }

func (f *Founding) holdsAll() bool { return !slices.Contains(f.dealings, nil) }

// Forgot reports that the others hold a signature of this member which it does
// not remember. It has lost its disk, and with it any promises made in epochs.
func (f *Founding) Forgot() bool { return f.certificate != nil && !f.signed }

// Keys computes the cluster's keys and this member's. It needs Done.
func (f *Founding) Keys() (*keys.Public, *keys.Secret, error) {
	secret, err := f.session.SecretKeys(f.dealings, f.self, f.Secret)
	return f.session.PublicKeys(f.dealings, f.Charter.SigningKeys()), secret, err
}

// advance signs, or finishes, if it now can.
func (f *Founding) advance() {
	if f.certificate != nil || !f.holdsAll() {
		return
	}
	digests := dealing.Digests(f.dealings)
	if !f.signed {
		f.sign(digests)
		f.unsaved = true
	}
	all := &certificate{digests: digests}
	for i := range f.members {
		vote := f.members[i].vote
		if vote == nil || !slices.Equal(vote.digests, digests) {
			return
		}
		all.signatures = append(all.signatures, vote.signatures...)
	}
	f.certificate, f.unsaved = all, true
}

func (f *Founding) sign(digests []group.Digest) {
	f.signed = true
	f.members[f.self].vote = &certificate{digests, charter.Sign(f.Secret, f.statement(digests))}
}
