package rbc

import (
	"encoding/binary"
	"fmt"

	"github.com/klauspost/reedsolomon"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/internal/ablation"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

const (
	// The coded data starts with the value's length.
	lengthSize = 4
	// The library's cache of inverted matrices has no bound of its own, and a
	// code this small has only some thousands of them.
	mostShardsCached = 16
)

// Code is a cluster's erasure code. It is safe for concurrent use.
type Code struct {
	q        protocol.Quorum
	scheme   protocol.Broadcast
	encoder  reedsolomon.Encoder
	maxShard int
}

// NewCode returns the code for values of up to maxValue bytes.
func NewCode(scheme protocol.Broadcast, q protocol.Quorum, maxValue int) (*Code, error) {
	options := []reedsolomon.Option{
		reedsolomon.WithMaxGoroutines(1), // the caller has its own workers
		reedsolomon.WithInversionCache(q.M <= mostShardsCached),
	}
	if ablation.Off(ablation.SIMD) {
		options = append(options, reedsolomon.WithSSE2(false), reedsolomon.WithSSSE3(false), reedsolomon.WithAVX2(false),
			reedsolomon.WithAVX512(false), reedsolomon.WithGFNI(false), reedsolomon.WithAVXGFNI(false))
	}
	encoder, err := reedsolomon.New(q.Decode(), q.M-q.Decode(), options...)
	if err != nil {
		return nil, fmt.Errorf("erasure code of %d in %d: %w", q.Decode(), q.M, err)
	}
	code := &Code{q: q, scheme: scheme, encoder: encoder}
	code.maxShard = code.shardSize(maxValue)
	return code, nil
}

// MaxShard is the length of the longest shard that is admitted.
func (c *Code) MaxShard() int { return c.maxShard }

// EmptyShard is the length of a shard of the empty value.
func (c *Code) EmptyShard() int { return c.shardSize(0) }

func (c *Code) shardSize(value int) int {
	return (lengthSize + value + c.q.Decode() - 1) / c.q.Decode()
}

// Codeword is a value with all its shards. It owns pooled buffers until it is
// released or given to Instance.Propose.
type Codeword struct {
	data, parity *wire.Buffer
	coded        []byte // the data shards, within data
	shards       [][]byte
	tree         *merkle.Tree
}

// NewCodeword makes room for a value. Fill Value, then call Encode.
func (c *Code) NewCodeword(size int) *Codeword {
	w := c.allocate(c.shardSize(size))
	binary.BigEndian.PutUint32(w.coded, uint32(size))
	clear(w.coded[lengthSize+size:])
	return w
}

func (c *Code) allocate(shardSize int) *Codeword {
	data := wire.GetBuffer(c.q.Decode() * shardSize)
	return c.around(data, data.B)
}

// around makes a codeword of the data shards that lie in a buffer, which it takes over.
func (c *Code) around(data *wire.Buffer, coded []byte) *Codeword {
	k := c.q.Decode()
	shardSize := len(coded) / k
	w := &Codeword{
		data:   data,
		coded:  coded,
		parity: wire.GetBuffer((c.q.M - k) * shardSize),
		shards: make([][]byte, c.q.M),
	}
	for i := range w.shards {
		part, at := coded, i
		if i >= k {
			part, at = w.parity.B, i-k
		}
		w.shards[i] = part[at*shardSize : (at+1)*shardSize : (at+1)*shardSize]
	}
	return w
}

// Encode computes the parity shards and the tree.
func (c *Code) Encode(w *Codeword) error {
	if err := c.encoder.Encode(w.shards); err != nil {
		return fmt.Errorf("erasure coding: %w", err)
	}
	leaves := make([]merkle.Hash, len(w.shards))
	for i, shard := range w.shards {
		leaves[i] = merkle.Leaf(shard)
	}
	w.tree = merkle.Build(leaves)
	return nil
}

// Value is the broadcast value.
func (w *Codeword) Value() []byte {
	return w.coded[lengthSize:][:binary.BigEndian.Uint32(w.coded)]
}

// Shard returns the root and path, and the shard, at a position of an encoded
// codeword.
func (w *Codeword) Shard(position int) (proof, shard []byte) {
	root := w.tree.Root()
	proof = append(make([]byte, 0, len(root)+merkle.ProofSize(len(w.shards))), root[:]...)
	return w.tree.AppendProof(proof, position), w.shards[position]
}

// Release frees the codeword. Releasing nil does nothing.
func (w *Codeword) Release() {
	if w != nil {
		w.data.Release()
		w.parity.Release()
		*w = Codeword{}
	}
}

// lengthFits reports whether the coded data holds as much as it says.
func (w *Codeword) lengthFits() bool {
	data := w.coded
	return len(data) >= lengthSize && uint64(binary.BigEndian.Uint32(data)) <= uint64(len(data)-lengthSize)
}
