package rbc

import (
	"bytes"
	"slices"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/wire"
)

// shard is a shard whose proof has been checked.
type shard struct {
	position int
	data     []byte
	leaf     merkle.Hash
	buffer   *wire.Buffer // nil for the own shard, which the instance keeps for resending
}

func releaseShards(shards []shard) {
	for _, s := range shards {
		s.buffer.Release()
	}
}

// Decoding is the heavy work for one root. Call Run, on any goroutine, then
// give it to Instance.Decoded. The instance must stay open in between.
type Decoding struct {
	code      *Code
	candidate *candidate
	shards    []shard
	vouched   bool      // a correct replica has checked the codeword already
	word      *Codeword // the result; nil if the root stands for no value

	// In place of a candidate and its shards: the data of a WHOLE, and its buffer.
	whole []byte
	frame *wire.Buffer
}

// Bytes is the size of the coded data.
func (d *Decoding) Bytes() int {
	if d.whole != nil {
		return len(d.whole)
	}
	return len(d.shards[0].data) * d.code.q.Decode()
}

// Run rebuilds the value and checks that it encodes to the root.
func (d *Decoding) Run() {
	if d.whole != nil {
		d.encodeWhole()
		return
	}
	defer releaseShards(d.shards)
	size := len(d.shards[0].data)
	if slices.ContainsFunc(d.shards, func(s shard) bool { return len(s.data) != size }) {
		return
	}
	word := d.code.allocate(size)
	if d.rebuild(word) && word.lengthFits() && (d.vouched || d.reencodes(word)) {
		d.word = word
		return
	}
	word.Release()
}

// rebuild fills the word's data shards.
func (d *Decoding) rebuild(word *Codeword) bool {
	k := d.code.q.Decode()
	known := make([][]byte, len(word.shards))
	for i := range k {
		known[i] = word.shards[i][:0] // missing, and to be rebuilt in place
	}
	for _, s := range d.shards {
		if s.position < k {
			known[s.position] = append(known[s.position], s.data...)
		} else {
			known[s.position] = s.data
		}
	}
	return d.code.encoder.ReconstructData(known) == nil
}

// reencodes compares the word with the root. A shard that arrived has been
// hashed once, so comparing its bytes is enough.
func (d *Decoding) reencodes(word *Codeword) bool {
	if d.code.encoder.Encode(word.shards) != nil {
		return false
	}
	leaves := make([]merkle.Hash, len(word.shards))
	for _, s := range d.shards {
		if s.position >= d.code.q.Decode() && !bytes.Equal(s.data, word.shards[s.position]) {
			return false
		}
		leaves[s.position] = s.leaf
	}
	for i := range leaves {
		if leaves[i] == (merkle.Hash{}) {
			leaves[i] = merkle.Leaf(word.shards[i])
		}
	}
	word.tree = merkle.Build(leaves)
	return word.tree.Root() == d.candidate.root
}
