package byzantine

import (
	"bytes"
	"iter"

	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/wire"
)

// Forbidden starts every transaction that an adversary puts where a correct
// replica must not commit it from: in a bad batch, ciphertext or block.
const Forbidden = "forbidden"

const inventedBytes = 8

// Messages yields the messages of a frame, up to the first malformed one.
func Messages(frame []byte) iter.Seq[wire.Message] {
	return func(yield func(wire.Message) bool) {
		var m wire.Message
		for len(frame) > 0 {
			var err error
			if frame, err = m.Decode(frame); err != nil || !yield(m) {
				return
			}
		}
	}
}

func (a *Adversary) bit() uint8 { return uint8(a.random.IntN(2)) }

func (a *Adversary) junk(size int) []byte {
	b := make([]byte, size)
	for i := range b {
		b[i] = byte(a.random.Uint32())
	}
	return b
}

// damaged returns a copy with one bit flipped.
func (a *Adversary) damaged(b []byte) []byte {
	b = bytes.Clone(b)
	b[a.random.IntN(len(b))] ^= 1 << a.random.IntN(8)
	return b
}

// invent returns a batch of new transactions that start with a prefix.
func (a *Adversary) invent(prefix string, txs int) (batch []byte) {
	for range txs {
		batch = block.AppendTx(batch, append([]byte(prefix), a.junk(inventedBytes)...))
	}
	return batch
}
