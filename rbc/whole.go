package rbc

import (
	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// A value this small is encoded at once, which costs less than handing it to a worker.
const inlineBytes = 16 << 10

// wholeState is how far a value that came in one piece has got.
type wholeState uint8

const (
	noWhole wholeState = iota
	wholeEncoding
	wholeDone
)

// ProposeWhole is Propose with a WHOLE for everybody ahead of the INITs. The caller
// sends each peer one or the other.
func (b *Instance) ProposeWhole(word *Codeword, step *Step) {
	b.candidate(word.tree.Root()).cameWhole = true
	b.send(step, b.members(1, b.code.q.N), wire.KindWhole, nil, word.coded, false)
	b.Propose(word, step)
}

// AwaitsWhole reports whether Handle would take up a WHOLE from the proposer.
func (b *Instance) AwaitsWhole() bool {
	return b.whole == noWhole && b.init == nil && b.delivered == nil
}

// CameWhole reports whether the proposer sent the value of a message's root in one
// piece. The others then probably have it too, and need no shard.
func (b *Instance) CameWhole(m *wire.Message) bool {
	c := b.find(rootOf(m))
	return c != nil && c.cameWhole
}

// DeliveredWhole reports whether the delivered value came from its proposer in one piece.
func (b *Instance) DeliveredWhole() bool { return b.delivered != nil && b.delivered.cameWhole }

// Starved reports whether a root has the witnesses to be rebuilt, but not the shards.
func (b *Instance) Starved() bool {
	if b.delivered != nil || b.whole == wholeEncoding {
		return false
	}
	for _, c := range b.candidates {
		if k := b.code.q.Decode(); c.state == collecting && c.witnesses.Count() >= k && len(c.shards) < k {
			return true
		}
	}
	return false
}

func (b *Instance) onWhole(m *wire.Message, frame *wire.Buffer, step *Step) (kept bool) {
	if !b.AwaitsWhole() {
		return false
	}
	if k := b.code.q.Decode(); len(m.Body)%k != 0 || len(m.Body)/k > b.code.maxShard {
		step.accuse(b.proposer, protocol.Malformed)
		return false
	}
	b.whole = wholeEncoding
	d := &Decoding{code: b.code, whole: m.Body, frame: frame}
	if frame == nil {
		d.frame = wire.CopyBuffer(m.Body)
		d.whole = d.frame.B
	}
	if len(m.Body) > inlineBytes {
		step.Decode = append(step.Decode, d)
	} else {
		d.Run()
		b.Decoded(d, step)
	}
	return true
}

// encodeWhole finds the root that the proposer's INIT would have had.
func (d *Decoding) encodeWhole() {
	word := d.code.around(d.frame, d.whole)
	if word.lengthFits() && d.code.Encode(word) == nil {
		d.word = word
		return
	}
	word.Release()
}

// encoded treats a value as the proposer's INIT, and as verified besides.
func (b *Instance) encoded(word *Codeword, step *Step) {
	b.whole = wholeDone
	if word == nil {
		step.accuse(b.proposer, protocol.BadCodeword)
		return
	}
	root := word.tree.Root()
	if b.delivered != nil || b.equivocates(root, step) {
		word.Release()
		return
	}
	c := b.candidate(root)
	b.init, c.cameWhole = c, true
	if c.state == verified {
		word.Release()
	} else {
		b.adopt(c, word)
	}
	if b.active(b.self) && !b.witnessed[0].Has(b.self) {
		b.witness(c, true, step)
	}
	b.advance(c, step)
}

func (b *Instance) equivocates(root merkle.Hash, step *Step) bool {
	other := b.init != nil && b.init.root != root
	if other {
		step.accuse(b.proposer, protocol.Equivocation)
	}
	return other
}
