// Package lanehash computes many BLAKE3 hashes at once.
package lanehash

import "github.com/zeebo/blake3"

// Sum sets dst[i] to the BLAKE3-256 of messages[i].
func Sum(dst [][32]byte, messages [][]byte) {
	for i, m := range messages {
		dst[i] = blake3.Sum256(m)
	}
}

// Key is a BLAKE3 key, ready for use by any number of goroutines.
type Key struct{ fresh *blake3.Hasher }

// NewKey derives a key from a context string and empty key material.
func NewKey(context string) *Key {
	var key [32]byte
	blake3.DeriveKey(context, nil, key[:])
	fresh, _ := blake3.NewKeyed(key[:]) // fails only on another key length
	return &Key{fresh: fresh}
}

// Sum returns the keyed hash of data.
func (k *Key) Sum(data []byte) (sum [32]byte) {
	h := *k.fresh
	_, _ = h.Write(data)
	h.Sum(sum[:0])
	return sum
}

// Pair returns the keyed hash of left followed by right.
func (k *Key) Pair(left, right [32]byte) [32]byte {
	var sum [1][32]byte
	k.Pairs(sum[:], [][32]byte{left, right})
	return sum[0]
}

// Pairs sets dst[i] to Pair(src[2i], src[2i+1]) for every whole pair in src.
func (k *Key) Pairs(dst, src [][32]byte) {
	h := *k.fresh
	for i := range len(src) / 2 {
		h.Reset()
		_, _ = h.Write(src[2*i][:])
		_, _ = h.Write(src[2*i+1][:])
		h.Sum(dst[i][:0])
	}
}
