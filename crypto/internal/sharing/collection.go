package sharing

import (
	"slices"

	"github.com/mibft/mib/internal/group"
)

// Collection gathers verified shares of some bases until f+1 senders are in.
// It serves one goroutine at a time.
type Collection struct {
	key     *Key
	context group.Digest
	bases   []group.Point
	message []byte

	senders  []int
	shares   [][]group.Point // in the order of senders, then of bases
	lagrange *lagrange       // set by the first Combine
}

// Collect makes this replica's shares of at least one base, and counts them.
// The context must bind the bases and what they are for.
func (k *Key) Collect(context group.Digest, bases []group.Point) (*Collection, error) {
	c := &Collection{key: k, context: context, bases: bases}
	if !k.hasShare {
		return c, nil
	}
	own := make([]group.Point, len(bases))
	message := make([]byte, 0, c.messageSize())
	for j := range bases {
		message = group.AppendPoint(message, own[j].Mul(&bases[j], k.secret))
	}
	for first, span := 0, c.span(); first < len(bases); first += span {
		var err error
		if message, err = k.appendProof(message, c.statement(k.self, first, message), bases[first:first+span]); err != nil {
			return nil, err
		}
	}
	c.message, c.senders, c.shares = message, []int{k.self}, [][]group.Point{own}
	return c, nil
}

// span is the number of shares under one proof.
func (c *Collection) span() int {
	if c.key.Unbatched {
		return 1
	}
	return len(c.bases)
}

func (c *Collection) messageSize() int {
	return len(c.bases)*group.Size + len(c.bases)/c.span()*ProofSize
}

func (c *Collection) statement(sender, first int, message []byte) group.Digest {
	return c.key.statement(c.context, sender, first, message[first*group.Size:(first+c.span())*group.Size])
}

// Message is this replica's shares and then their proof, or nil if it has none.
func (c *Collection) Message() []byte { return c.message }

// Missing is the number of senders still needed.
func (c *Collection) Missing() int { return c.key.threshold - len(c.senders) }

// Add reports whether message holds the sender's true shares, and counts a
// sender once. It keeps no reference to message.
func (c *Collection) Add(sender int, message []byte) bool {
	if sender < 0 || sender >= len(c.key.public) || len(message) != c.messageSize() {
		return false
	}
	shares := make([]group.Point, len(c.bases))
	for j := range shares {
		if !group.DecodePoint(&shares[j], message[j*group.Size:][:group.Size]) {
			return false
		}
	}
	proofs := message[len(shares)*group.Size:]
	for first, span := 0, c.span(); first < len(shares); first += span {
		statement := c.statement(sender, first, message)
		if !c.key.verify(statement, sender, c.bases[first:first+span], shares[first:first+span], proofs[:ProofSize]) {
			return false
		}
		proofs = proofs[ProofSize:]
	}
	if c.Missing() > 0 && !slices.Contains(c.senders, sender) {
		c.senders, c.shares = append(c.senders, sender), append(c.shares, shares)
	}
	return true
}

// Combine returns Δ·x times base j, or false while senders are missing.
func (c *Collection) Combine(j int) (*group.Point, bool) {
	if c.Missing() > 0 {
		return nil, false
	}
	if c.lagrange == nil {
		c.lagrange = newLagrange(c.key.delta, c.senders)
	}
	points := make([]group.Point, len(c.senders))
	for i := range points {
		points[i] = c.shares[i][j]
	}
	return c.lagrange.interpolate(points, c.key.Evaluate), true
}
