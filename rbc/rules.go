package rbc

import (
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// advance applies the protocol's rules to a root that has news.
func (b *Instance) advance(c *candidate, step *Step) {
	switch {
	case b.delivered != nil:
	case !b.active(b.self):
		b.advanceLearner(c, step)
	case b.code.scheme == protocol.MBC:
		b.advanceMBC(c, step)
	default:
		b.advanceAVID(c, step)
	}
}

func (b *Instance) advanceMBC(c *candidate, step *Step) {
	q := b.code.q
	// A witness of this root has no use for the value until it can deliver,
	// and by then fewer shards are left to rebuild and hash.
	if !c.witnesses.Has(b.self) || c.witnesses.Count() >= q.Deliver() {
		b.decode(c, step)
	}
	if c.state != verified {
		return
	}
	// A value that came whole is verified without a single witness.
	if !c.witnesses.Has(b.self) && c.witnesses.Count() >= q.Decode() {
		b.witness(c, true, step)
	}
	if c.witnesses.Count() >= q.Deliver() {
		b.deliver(c, step)
	}
}

func (b *Instance) advanceAVID(c *candidate, step *Step) {
	q := b.code.q
	echoed := c.witnesses.Count() >= q.Deliver()
	if !b.ready.Has(b.self) && (echoed && c.state == verified || c.readies.Count() >= q.OneCorrect()) {
		b.sendReady(c, true, step)
	}
	settled := c.readies.Count() >= q.Amplify()
	if echoed || settled {
		b.decode(c, step)
	}
	if !settled || c.state != verified {
		return
	}
	if !b.witnessed[0].Has(b.self) {
		b.witness(c, true, step) // its INIT is late, and others may be a shard short
	}
	b.deliver(c, step)
}

func (b *Instance) advanceLearner(c *candidate, step *Step) {
	if c.witnesses.Count() < b.code.q.Deliver() {
		return
	}
	if b.decode(c, step); c.state == verified {
		b.deliver(c, step)
	}
}

// decode asks for the root to be checked, once, when it has enough shards.
func (b *Instance) decode(c *candidate, step *Step) {
	if c.state == collecting && len(c.shards) >= b.code.q.Decode() {
		step.Decode = append(step.Decode, &Decoding{code: b.code, candidate: c, shards: c.shards, vouched: !b.active(b.self)})
		c.state, c.shards = decoding, nil
	}
}

func (b *Instance) witness(c *candidate, promise bool, step *Step) {
	b.countWitness(c, b.self)
	others := b.members(1, b.code.q.M)
	if b.self == b.proposer {
		b.send(step, others, wire.KindWitnessRoot, c.root[:], nil, false)
		return
	}
	b.send(step, others, wire.KindWitness, c.ownProof, c.ownShard, promise)
	b.send(step, protocol.Only(b.proposer), wire.KindWitnessRoot, c.root[:], nil, false)
}

func (b *Instance) sendReady(c *candidate, promise bool, step *Step) {
	b.ready.Add(b.self)
	c.readies.Add(b.self)
	b.send(step, b.members(0, b.code.q.M), wire.KindReady, c.root[:], nil, promise)
}

func (b *Instance) deliver(c *candidate, step *Step) {
	b.delivered, step.Delivered = c, true
	// LEARN is no promise: a restarted replica delivers the same root again.
	if q := b.code.q; q.M < q.N && b.active(b.self) {
		b.send(step, b.members(q.M, q.N), wire.KindLearn, c.ownProof, c.ownShard, false)
	}
	for _, other := range b.candidates {
		for position := 0; other != c && position < b.code.q.M; position++ {
			if sender := b.code.q.Member(b.proposer, position); sender != b.self && other.witnesses.Has(sender) {
				step.Strays = append(step.Strays, sender)
			}
		}
		releaseShards(other.shards)
		other.shards = nil
	}
}
