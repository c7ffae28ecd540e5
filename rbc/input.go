package rbc

import (
	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// Propose broadcasts an encoded word, which the instance takes over. The value
// must be in the journal ahead of the step's messages; they can all be derived
// from it again.
func (b *Instance) Propose(word *Codeword, step *Step) {
	c := b.candidate(word.tree.Root())
	releaseShards(c.shards)
	c.state, c.word, c.shards = verified, word, nil
	c.ownProof, c.ownShard = word.Shard(0)
	for position := 1; position < b.code.q.M; position++ {
		proof, shard := word.Shard(position)
		b.send(step, protocol.Only(b.code.q.Member(b.proposer, position)), wire.KindInit, proof, shard, false)
	}
	b.witness(c, false, step)
	b.advance(c, step)
}

// Handle takes a peer's message. If frame is not nil it holds the message, and
// the instance takes it over; otherwise the instance copies what it keeps.
func (b *Instance) Handle(from int, m *wire.Message, frame *wire.Buffer, step *Step) {
	kept := false
	switch {
	case !b.allowed(from, m.Kind):
		step.accuse(from, protocol.WrongRole)
	case b.delivered != nil:
		// It has sent all that the others need.
		if m.Kind.HasShard() && rootOf(m) != b.delivered.root {
			step.Strays = append(step.Strays, from)
		}
	case m.Kind == wire.KindInit:
		kept = b.onInit(m, frame, step)
	case m.Kind == wire.KindWhole:
		kept = b.onWhole(m, frame, step)
	case m.Kind == wire.KindReady:
		b.onReady(from, m, step)
	default:
		kept = b.onWitness(from, m, frame, step)
	}
	if !kept {
		frame.Release()
	}
}

// Decoded takes back a Decoding that has run.
func (b *Instance) Decoded(d *Decoding, step *Step) {
	c := d.candidate
	switch {
	case d.whole != nil:
		b.encoded(d.word, step)
	case b.delivered != nil || c.state != decoding:
		d.word.Release()
	case d.word == nil:
		// Of k witnesses one is correct, and it had this root from the proposer.
		c.state = dead
		step.accuse(b.proposer, protocol.BadCodeword)
	default:
		b.adopt(c, d.word)
		b.advance(c, step)
	}
}

// adopt keeps the value and the own shard of a word that encodes to c's root.
func (b *Instance) adopt(c *candidate, word *Codeword) {
	releaseShards(c.shards)
	c.state, c.word, c.shards = verified, word, nil
	if c.ownShard == nil && b.active(b.self) {
		proof, shard := word.Shard(b.position(b.self))
		own := wire.CopyBuffer(shard)
		b.kept = append(b.kept, own)
		c.ownProof, c.ownShard = proof, own.B
	}
	word.parity.Release()
	word.parity, word.shards, word.tree = nil, nil, nil
}

func rootOf(m *wire.Message) merkle.Hash { return merkle.Hash(m.Proof[:wire.RootSize]) }

func (b *Instance) allowed(from int, kind wire.Kind) bool {
	switch kind {
	case wire.KindWhole:
		return from == b.proposer
	case wire.KindHave:
		return b.active(from)
	}
	if !b.active(from) || b.active(b.self) == (kind == wire.KindLearn) {
		return false
	}
	switch kind {
	case wire.KindInit:
		return from == b.proposer
	case wire.KindWitnessRoot:
		return b.self == b.proposer || from == b.proposer
	case wire.KindReady:
		return b.code.scheme == protocol.AVID
	}
	return true
}

// check verifies that the message's shard is the one of replica holder.
func (b *Instance) check(from, holder int, m *wire.Message, step *Step) (leaf merkle.Hash, ok bool) {
	if len(m.Body) > b.code.maxShard {
		step.accuse(from, protocol.Malformed)
		return leaf, false
	}
	leaf = merkle.Leaf(m.Body)
	if !merkle.Verify(rootOf(m), leaf, b.position(holder), b.code.q.M, m.Proof[wire.RootSize:]) {
		step.accuse(from, protocol.BadProof)
		return leaf, false
	}
	return leaf, true
}

func (b *Instance) onInit(m *wire.Message, frame *wire.Buffer, step *Step) (kept bool) {
	if b.init != nil && b.init.root == rootOf(m) {
		return false
	}
	leaf, ok := b.check(b.proposer, b.self, m, step)
	if !ok || b.equivocates(rootOf(m), step) {
		return false
	}
	c := b.candidate(rootOf(m))
	b.init = c
	if b.witnessed[0].Has(b.self) || c.state == dead {
		return false
	}
	b.keepOwn(c, m, leaf, frame)
	b.witness(c, true, step)
	b.advance(c, step)
	return true
}

// keepOwn makes the message's shard the own one under c.
func (b *Instance) keepOwn(c *candidate, m *wire.Message, leaf merkle.Hash, frame *wire.Buffer) {
	c.ownProof, c.ownShard = m.Proof, m.Body
	if frame == nil {
		frame = wire.CopyBuffer(m.Proof, m.Body)
		c.ownProof, c.ownShard = frame.B[:len(m.Proof)], frame.B[len(m.Proof):]
	}
	b.kept = append(b.kept, frame)
	if c.state == collecting {
		c.shards = append(c.shards, shard{position: b.position(b.self), data: c.ownShard, leaf: leaf})
	}
}

// onWitness handles WITNESS in all its forms, and LEARN.
func (b *Instance) onWitness(from int, m *wire.Message, frame *wire.Buffer, step *Step) (kept bool) {
	c := b.find(rootOf(m))
	again := c != nil && c.witnesses.Has(from)
	// A witness that came without its shard may bring it later.
	if c != nil && c.state == dead || again && (c.state != collecting || c.shardAt(b.position(from)) >= 0) {
		return false
	}
	if !again && b.witnessed[b.rootsPerSender()-1].Has(from) {
		step.accuse(from, protocol.Equivocation)
		return false
	}
	s := shard{position: b.position(from), data: m.Body, buffer: frame}
	if m.Kind.HasShard() {
		var ok bool
		if s.leaf, ok = b.check(from, from, m, step); !ok {
			return false
		}
	}
	if !again {
		c = b.candidate(rootOf(m))
		b.countWitness(c, from)
	}
	if kept = m.Kind.HasShard() && c.state == collecting; kept {
		if frame == nil {
			s.buffer = wire.CopyBuffer(m.Body)
			s.data = s.buffer.B
		}
		c.shards = append(c.shards, s)
	}
	b.advance(c, step)
	return kept
}

// rootsPerSender is how many roots a correct replica can show its shard of: in
// MBC, the one that it was sent and the one that won.
func (b *Instance) rootsPerSender() int {
	if b.code.scheme == protocol.MBC && b.active(b.self) {
		return 2
	}
	return 1
}

func (b *Instance) countWitness(c *candidate, replica int) {
	c.witnesses.Add(replica)
	if !b.witnessed[0].Add(replica) {
		b.witnessed[1].Add(replica)
	}
}

func (b *Instance) onReady(from int, m *wire.Message, step *Step) {
	if !b.ready.Add(from) {
		if c := b.find(rootOf(m)); c == nil || !c.readies.Has(from) {
			step.accuse(from, protocol.Equivocation)
		}
		return
	}
	c := b.candidate(rootOf(m))
	c.readies.Add(from)
	b.advance(c, step)
}
