// Package coin is the threshold coin of Cachin, Kursawe and Shoup over
// ristretto255.
//
// A coin's name hashes to a point, replicas multiply it by their key shares,
// and the value is one bit of the hash of the combined point. Any f+1 verified
// shares give the same value, and f replicas can neither predict nor bias it.
// A name must be used for one decision only.
package coin

import (
	"fmt"
	"io"

	"github.com/mibft/mib/crypto/internal/sharing"
	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/group"
)

// ShareSize is the length of a share with its proof.
const ShareSize = group.Size + sharing.ProofSize

// Scheme holds one replica's coin key. It is safe for concurrent use.
type Scheme struct{ key *sharing.Key }

// New returns a Scheme that takes all its randomness from random. With a coin
// share of zero, it makes no shares and needs f+1 from others.
func New(public *keys.Public, secret *keys.Secret, random io.Reader) (*Scheme, error) {
	key, err := sharing.NewKey(public.Coin, public.F, secret.Replica, secret.Coin, random)
	if err != nil {
		return nil, fmt.Errorf("coin keys: %w", err)
	}
	return &Scheme{key}, nil
}

// Toss collects the shares of one coin. It serves one goroutine at a time.
type Toss struct {
	context group.Digest
	shares  *sharing.Collection
}

// Toss makes and counts this replica's share of the named coin. It fails only
// if randomness does.
func (s *Scheme) Toss(name []byte) (*Toss, error) {
	context := group.NewTranscript("mib/1 coin name").Bytes(name).Digest()
	shares, err := s.key.Collect(context, []group.Point{*group.HashToPoint("mib/1 coin base", context[:])})
	if err != nil {
		return nil, fmt.Errorf("make a coin share: %w", err)
	}
	return &Toss{context, shares}, nil
}

// Share is this replica's share, to be sent to the others, or nil if it has none.
func (t *Toss) Share() []byte { return t.shares.Message() }

// Add reports whether share is the sender's true share, and counts a sender once.
func (t *Toss) Add(sender int, share []byte) bool { return t.shares.Add(sender, share) }

// Missing is the number of senders still needed.
func (t *Toss) Missing() int { return t.shares.Missing() }

// Value returns the coin; known is false while senders are missing.
func (t *Toss) Value() (value, known bool) {
	point, known := t.shares.Combine(0)
	if !known {
		return false, false
	}
	return group.NewTranscript("mib/1 coin value").Bytes(t.context[:]).Point(point).Digest()[0]&1 == 1, true
}
