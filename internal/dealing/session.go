// Package dealing makes a cluster's threshold keys without a trusted dealer.
//
// Each member deals two polynomials of degree f, one for the decryption key and
// one for the coin. A dealing is public: it commits to the coefficients as in
// Feldman's scheme, and carries every member's shares encrypted to that member.
// The keys are the sum over a set of dealings, and are secret if one dealer of
// the set is correct. Agreeing on the set is the caller's business.
//
// The package draws no randomness. All that a member sends follows from its key
// and the session, so it says the same after any crash. docs/founding.md gives
// the formats. This construction has had no independent audit.
package dealing

import (
	"encoding/binary"
	"fmt"

	"github.com/mibft/mib/internal/group"
	"github.com/mibft/mib/protocol"
)

// The two secrets that a dealing shares.
const (
	decryption = iota
	coin
	secrets
)

// Key is a member's secret: it opens the member's shares and seeds its dealings.
type Key struct {
	receiving group.Scalar
	seed      group.Digest
}

// NewKey derives a Key from the seed of a member's Ed25519 key.
func NewKey(signingSeed []byte) *Key {
	return &Key{
		receiving: group.NewTranscript("mib/2 receiving key").Bytes(signingSeed).Scalar(),
		seed:      group.NewTranscript("mib/2 dealing seed").Bytes(signingSeed).Digest(),
	}
}

// Public is the key to which the member's shares are encrypted.
func (k *Key) Public() [group.Size]byte { return encodePoint(timesGenerator(&k.receiving)) }

// derive starts the hash for a secret that only this key's owner can compute.
func (k *Key) derive(domain string, subject group.Digest) group.Transcript {
	return group.NewTranscript(domain).Bytes(k.seed[:]).Bytes(subject[:])
}

// Occasion tells one making of keys from every other. A founding has generation
// and change 0.
type Occasion struct {
	Cluster            [32]byte
	Generation, Change uint64
}

// Session is one making of keys. It never changes, so it is safe for concurrent use.
type Session struct {
	context    group.Digest // in every proof and derivation
	f          int
	recipients []group.Point
}

// NewSession takes the members' receiving keys in order. Any f+1 of their shares
// will determine a key.
func NewSession(o Occasion, f int, recipients [][group.Size]byte) (*Session, error) {
	n := len(recipients)
	if f < 1 || f >= n || n > protocol.MaxReplicas {
		return nil, fmt.Errorf("keys cannot be dealt for n=%d and f=%d", n, f)
	}
	s := &Session{f: f, recipients: make([]group.Point, n)}
	for i := range recipients {
		if !group.DecodePoint(&s.recipients[i], recipients[i][:]) {
			return nil, fmt.Errorf("the receiving key of replica %d is not a valid ristretto255 key", i)
		}
	}
	s.context = group.NewTranscript("mib/2 dealing context").Bytes(o.Cluster[:]).
		Bytes(binary.BigEndian.AppendUint64(nil, o.Generation)).Bytes(binary.BigEndian.AppendUint64(nil, o.Change)).
		Index(n).Index(f).Digest()
	return s, nil
}

// about starts a hash that binds the session and a dealer.
func (s *Session) about(domain string, dealer int) group.Transcript {
	return group.NewTranscript(domain).Bytes(s.context[:]).Index(dealer)
}

func timesGenerator(x *group.Scalar) *group.Point { return group.Generator.Mul(new(group.Point), x) }

func encodePoint(p *group.Point) [group.Size]byte { return [group.Size]byte(group.AppendPoint(nil, p)) }
