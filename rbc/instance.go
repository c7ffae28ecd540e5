package rbc

import (
	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// Step collects what an input caused. The caller acts on it and resets it.
type Step struct {
	Send      []wire.Outgoing // their bytes stay valid until Instance.Close
	Decode    []*Decoding
	Faults    []protocol.Fault
	Delivered bool
	// Strays has the senders that witnessed another root than the delivered one. A
	// correct replica does so only if the proposer is faulty.
	Strays []int
}

// Reset empties the step and keeps its memory.
func (s *Step) Reset() {
	clear(s.Send)
	clear(s.Decode)
	*s = Step{Send: s.Send[:0], Decode: s.Decode[:0], Faults: s.Faults[:0], Strays: s.Strays[:0]}
}

func (s *Step) accuse(replica int, kind protocol.FaultKind) {
	s.Faults = append(s.Faults, protocol.Fault{Replica: replica, Kind: kind})
}

type checkState uint8

const (
	collecting checkState = iota
	decoding
	verified
	dead
)

// candidate is what is known about one root.
type candidate struct {
	root      merkle.Hash
	state     checkState
	witnesses protocol.Set // at a learner, the senders of LEARN
	readies   protocol.Set
	shards    []shard // while collecting
	word      *Codeword
	cameWhole bool
	// The own shard under this root, once it has one.
	ownProof, ownShard []byte
}

// Instance is one replica's part in one broadcast.
type Instance struct {
	code           *Code
	epoch          uint64
	proposer, self int

	candidates []*candidate
	init       *candidate // the root of the proposer's first valid INIT or WHOLE
	whole      wholeState
	// witnessed[i] holds the senders that witnessed more than i roots.
	witnessed [2]protocol.Set
	ready     protocol.Set
	delivered *candidate
	kept      []*wire.Buffer // behind sent messages
}

// New starts replica self's part in the broadcast of a proposer.
func New(code *Code, epoch uint64, proposer, self int) Instance {
	return Instance{code: code, epoch: epoch, proposer: proposer, self: self}
}

// Delivered reports whether the broadcast has delivered.
func (b *Instance) Delivered() bool { return b.delivered != nil }

// Value is the delivered value, until DropValue or Close.
func (b *Instance) Value() []byte { return b.delivered.word.Value() }

// DropValue frees the delivered value early. The proposer keeps it, because
// its messages point into it.
func (b *Instance) DropValue() {
	if b.delivered != nil && b.self != b.proposer {
		b.delivered.word.Release()
		b.delivered.word = nil
	}
}

// Roots is the number of roots that the instance holds state for.
func (b *Instance) Roots() int { return len(b.candidates) }

// Close frees all buffers.
func (b *Instance) Close() {
	for _, c := range b.candidates {
		releaseShards(c.shards)
		c.word.Release()
	}
	for _, buffer := range b.kept {
		buffer.Release()
	}
	b.candidates, b.kept = nil, nil
}

func (b *Instance) position(replica int) int { return b.code.q.Position(b.proposer, replica) }

func (b *Instance) active(replica int) bool { return b.position(replica) < b.code.q.M }

// members returns the replicas at the positions from first up to end.
func (b *Instance) members(first, end int) (set protocol.Set) {
	for position := first; position < end; position++ {
		set.Add(b.code.q.Member(b.proposer, position))
	}
	return set
}

func (b *Instance) find(root merkle.Hash) *candidate {
	for _, c := range b.candidates {
		if c.root == root {
			return c
		}
	}
	return nil
}

func (b *Instance) candidate(root merkle.Hash) *candidate {
	c := b.find(root)
	if c == nil {
		c = &candidate{root: root}
		b.candidates = append(b.candidates, c)
	}
	return c
}

func (b *Instance) send(step *Step, to protocol.Set, kind wire.Kind, proof, body []byte, promise bool) {
	m := wire.Message{Kind: kind, Epoch: b.epoch, Proposer: uint8(b.proposer), Proof: proof, Body: body}
	step.Send = append(step.Send, wire.Outgoing{Message: m, To: to, Promise: promise})
}
