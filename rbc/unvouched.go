package rbc

import (
	"slices"

	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// A root is vouched for once it is the proposer's, or a correct replica must be
// among its witnesses. Any sender can make up others, so a caller that bounds its
// memory bounds their shards.
func (b *Instance) vouched(c *candidate, moreWitnesses int) bool {
	return c == b.init || c.state != collecting || c.witnesses.Count()+moreWitnesses >= b.code.q.OneCorrect()
}

// Unvouched is how many bytes of a peer's shards are held under roots that no
// correct replica is known to stand behind.
func (b *Instance) Unvouched(sender int) (bytes int) {
	for _, c := range b.candidates {
		if at := c.shardAt(b.position(sender)); at >= 0 && sender != b.self && !b.vouched(c, 0) {
			bytes += len(c.shards[at].data)
		}
	}
	return bytes
}

// WouldHoldUnvouched reports whether Handle could add a message's shard to those.
func (b *Instance) WouldHoldUnvouched(from int, m *wire.Message) bool {
	if b.delivered != nil || m.Kind != wire.KindWitness && m.Kind != wire.KindLearn {
		return false
	}
	switch c := b.find(rootOf(m)); {
	case c == nil:
		return b.code.q.OneCorrect() > 1
	case c.witnesses.Has(from):
		return !b.vouched(c, 0) && c.shardAt(b.position(from)) < 0
	default:
		return !b.vouched(c, 1)
	}
}

// HandleWithoutShard counts such a message and keeps nothing of it. The broadcast
// may then not deliver until the message is given to Handle again.
func (b *Instance) HandleWithoutShard(from int, m *wire.Message, step *Step) {
	if !b.allowed(from, m.Kind) {
		step.accuse(from, protocol.WrongRole)
	} else if b.delivered == nil {
		b.onWitness(from, &wire.Message{Kind: wire.KindWitnessRoot, Proof: m.Proof}, nil, step)
	}
}

func (c *candidate) shardAt(position int) int {
	return slices.IndexFunc(c.shards, func(s shard) bool { return s.position == position })
}
