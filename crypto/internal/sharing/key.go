// Package sharing multiplies points by a secret x that replicas hold in Shamir
// shares. It is the common part of threshold decryption and the coin.
//
// Replica i publishes x_i·P for each base P, with a proof that it used the x_i
// behind its public key. Only verified shares are combined, so any f+1 senders
// give the same result: Δ·x·P, where Δ = (n-1)! makes every Lagrange
// coefficient an integer. The group's order is a prime above n, so this result
// and x·P determine each other.
package sharing

import (
	"errors"
	"fmt"
	"io"
	"math/big"

	"github.com/mibft/mib/internal/group"
)

// Key is one replica's view of a shared secret. It is safe for concurrent use.
type Key struct {
	// Evaluate and Unbatched are changed only by baselines, before first use.
	Evaluate  group.Evaluator
	Unbatched bool // one proof per share

	self, threshold int
	hasShare        bool
	secret          *group.Scalar
	random          io.Reader
	hedge           *group.Hedge
	encoded         [][group.Size]byte
	public          []*group.Table
	delta           *big.Int
}

// NewKey takes every replica's public key and the secret share of replica self.
// A share of zero, which no public key matches, stands for none: such a Key only
// checks and combines the shares of others, and self does not matter.
func NewKey(public [][group.Size]byte, f, self int, secret [group.Size]byte, random io.Reader) (*Key, error) {
	n := len(public)
	hasShare := secret != [group.Size]byte{}
	if f < 1 || f >= n || hasShare && (self < 0 || self >= n) {
		return nil, fmt.Errorf("replica %d and f=%d do not fit %d public keys", self, f, n)
	}
	k := &Key{
		Evaluate: group.MultiScalar,
		self:     self, threshold: f + 1, hasShare: hasShare,
		secret:  new(group.Scalar),
		random:  random,
		hedge:   group.NewHedge(secret, random),
		encoded: public,
		delta:   new(big.Int).MulRange(1, int64(n-1)),
	}
	if !group.DecodeScalar(k.secret, secret[:]) {
		return nil, fmt.Errorf("the secret share of replica %d is not a scalar", self)
	}
	for i := range public {
		p := new(group.Point)
		if !group.DecodePoint(p, public[i][:]) {
			return nil, fmt.Errorf("the public key of replica %d is not a valid point", i)
		}
		k.public = append(k.public, group.NewTable(p))
	}
	if k.secretIsZero() {
		return nil, errors.New("the public keys are shares of zero, which is no secret")
	}
	return k, nil
}

// secretIsZero reports whether the group key is the identity. Every combined
// point would then be the identity too, and known to all in advance.
func (k *Key) secretIsZero() bool {
	senders, points := make([]int, k.threshold), make([]group.Point, k.threshold)
	for i := range senders {
		senders[i], points[i] = i, *k.public[i].Point
	}
	return newLagrange(k.delta, senders).interpolate(points, k.Evaluate).IsIdentity()
}

// Hedge is this key's source of secret seeds. A key without a share has no secret
// to hedge with, and takes the given one.
func (k *Key) Hedge(spare [group.Size]byte) *group.Hedge {
	if !k.hasShare {
		return group.NewHedge(spare, k.random)
	}
	return k.hedge
}

// Scaled returns Δ·p.
func (k *Key) Scaled(p *group.Point) *group.Point {
	delta := toScalar(k.delta)
	return new(group.Point).Mul(p, &delta)
}
