package load

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

// MinTxSize is the fewest bytes in which transactions are sure to differ.
const MinTxSize = 8

// Source is an endless sequence of distinct transactions, which do not compress unless they are JSON.
// Each is a function of its number, so none needs to be remembered.
type Source struct {
	Seed   uint64
	TxSize int // at least MinTxSize, or MinEventSize
	JSON   bool
}

// AppendBatch appends count transactions from number first on, each after its
// 4-byte length.
func (s Source) AppendBatch(dst []byte, first uint64, count int) []byte {
	at, stride := len(dst), 4+s.TxSize
	dst = slices.Grow(dst, count*stride)[:at+count*stride]
	for i := range uint64(count) {
		binary.BigEndian.PutUint32(dst[at:], uint32(s.TxSize))
		if s.JSON {
			s.fillEvent(dst[at+4:at+stride], first+i)
		} else {
			s.fill(dst[at+4:at+stride], first+i)
		}
		at += stride
	}
	return dst
}

// Tx returns one transaction.
func (s Source) Tx(number uint64) []byte { return s.AppendBatch(nil, number, 1)[4:] }

// Multiplying by golden, which is odd, permutes the 64-bit integers.
const golden = 0x9e3779b97f4a7c15

// fill costs one multiplication a word: the generator shares its cores with
// the replicas.
func (s Source) fill(tx []byte, number uint64) {
	state := (s.Seed + number) * golden
	binary.LittleEndian.PutUint64(tx, state)
	rest := tx[8:]
	for ; len(rest) >= 8; rest = rest[8:] {
		state += 0xa0761d6478bd642f
		binary.LittleEndian.PutUint64(rest, scramble(state))
	}
	for i, word := 0, scramble(^state); i < len(rest); i, word = i+1, word>>8 {
		rest[i] = byte(word)
	}
}

func scramble(x uint64) uint64 {
	high, low := bits.Mul64(x, x^0xe7037ed1a0b428db)
	return high ^ low
}
