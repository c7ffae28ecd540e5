package membership

import (
	"errors"
	"fmt"
	"slices"
	"sort"

	"github.com/mibft/mib/ledger/block"
)

// ErrBadSuccession is wrapped by the errors of Chain.Extend.
var ErrBadSuccession = errors.New("invalid succession")

// Chain is a cluster's generations from 0 on, each proved by its succession. It
// is a value that never changes, so it may be shared freely.
type Chain struct{ generations []*Generation }

// NewChain starts from what Origin returned.
func NewChain(origin *Generation) Chain { return Chain{[]*Generation{origin}} }

// Cluster is the cluster's ID.
func (c Chain) Cluster() [32]byte { return c.generations[0].hash }

// All lists the generations by number. The caller must not change the list.
func (c Chain) All() []*Generation { return slices.Clip(c.generations) }

// Latest is the newest generation.
func (c Chain) Latest() *Generation { return c.generations[len(c.generations)-1] }

// At is the generation of a height, as far as the chain knows.
func (c Chain) At(height uint64) *Generation {
	later := c.generations[1:]
	return c.generations[sort.Search(len(later), func(i int) bool { return later[i].First > height })]
}

// Certifies checks a certificate against the generation of its block.
func (c Chain) Certifies(header *block.Header, certificate block.Certificate) error {
	g := c.At(header.Height)
	return certificate.Verify(c.Cluster(), header, g.N(), g.F, g.Verify)
}

// Extend returns a longer chain, if next is proved to follow the latest
// generation. It checks the dealings' hash, if next has them.
func (c Chain) Extend(next *Generation) (Chain, error) {
	err := c.checkSuccession(next)
	if err == nil && next.Dealings != nil {
		_, err = next.session(c.Cluster())
	}
	if err != nil {
		return c, fmt.Errorf("%w to generation %d: %w", ErrBadSuccession, next.Number, err)
	}
	return Chain{append(slices.Clip(c.generations), next)}, nil
}

func (c Chain) checkSuccession(next *Generation) error {
	parent, signatures := c.Latest(), next.Succession.Signatures
	switch {
	case next.Number != parent.Number+1 || next.Parent != parent.hash || next.First <= parent.First:
		return fmt.Errorf("it does not follow this cluster's generation %d", parent.Number)
	case len(signatures) < parent.Successors():
		return fmt.Errorf("it has %d signatures, and %d are needed", len(signatures), parent.Successors())
	}
	message, previous := next.SuccessionMessage(c.Cluster(), next.Succession.Block), -1
	for _, s := range signatures {
		if s.Replica <= previous {
			return errors.New("its signers are repeated or out of order")
		}
		if previous = s.Replica; !parent.Verify(s.Replica, message, s.Bytes) {
			return fmt.Errorf("the signature of replica %d does not match", s.Replica)
		}
	}
	return nil
}

// Marks reports whether readers see a transaction of this height as a control
// record, whatever its effect. It needs no State, so it cannot know a change's
// newcomers: it takes any signer for a DEAL, COMPLAIN or READY. A stranger gains
// nothing by that but a mark on a transaction of its own.
func (c Chain) Marks(height uint64, tx []byte) bool {
	r, ok := Parse(c.Cluster(), tx)
	return ok && (!r.Kind.ByOperator() || c.At(height).Index(r.Signer) >= 0) && r.Signed()
}
