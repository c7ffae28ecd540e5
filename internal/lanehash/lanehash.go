// Package lanehash computes many BLAKE3 hashes at once, one in each lane of the
// processor's vector registers. A long input is spread over the lanes by chunks.
//
// Every result is standard BLAKE3-256, whichever path computes it. No function
// reads outside its inputs, keeps a reference to them, or allocates to hash.
package lanehash

//go:generate go run ./gen

import (
	"encoding/binary"
	"unsafe"

	"github.com/zeebo/blake3"

	"github.com/mibft/mib/internal/ablation"
)

// Path is one implementation. Only those that Paths returns can be run.
type Path uint8

const (
	portable Path = iota
	avx2
	avx512
	neon
)

// Paths returns the implementations that run on this processor, slowest first.
func Paths() []Path { return append([]Path{portable}, vectorPaths()...) }

// String returns "portable", "avx2", "avx512" or "neon".
func (p Path) String() string { return [...]string{"portable", "avx2", "avx512", "neon"}[p] }

var selected = selectPath()

func selectPath() Path {
	if ablation.Off(ablation.SIMD) {
		return portable
	}
	paths := Paths()
	return paths[len(paths)-1]
}

// Sum sets dst[i] to the BLAKE3-256 of messages[i]. The lengths may be mixed.
// dst must be at least as long as messages.
func Sum(dst [][32]byte, messages [][]byte) { selected.Sum(dst, messages) }

// Sum is the package's Sum on this path.
func (p Path) Sum(dst [][32]byte, messages [][]byte) {
	if p != portable {
		p.sumMixed(dst, messages)
		return
	}
	for i, message := range messages {
		dst[i] = blake3.Sum256(message)
	}
}

// Key is a BLAKE3 key, ready for use by any number of goroutines.
type Key struct {
	path  Path
	mode  mode
	fresh *blake3.Hasher // never written to: the portable path works on copies
}

// NewKey derives a key from a context string and empty key material.
func NewKey(context string) *Key { return selected.NewKey(context) }

// NewKey is the package's NewKey for a key that hashes on this path.
func (p Path) NewKey(context string) *Key {
	var key [32]byte
	blake3.DeriveKey(context, nil, key[:])
	k := &Key{path: p, mode: mode{flags: flagKeyed}}
	k.fresh, _ = blake3.NewKeyed(key[:]) // fails only on another key length
	for i := range k.mode.key {
		k.mode.key[i] = binary.LittleEndian.Uint32(key[4*i:])
	}
	return k
}

// Sum returns the keyed hash of data.
func (k *Key) Sum(data []byte) [32]byte {
	if k.path == portable {
		return k.sumPortable(data)
	}
	return k.path.sumOne(k.mode, data)
}

// Pair returns the keyed hash of left followed by right.
func (k *Key) Pair(left, right [32]byte) [32]byte {
	pair := [2][32]byte{left, right}
	k.Pairs(pair[:1], pair[:])
	return pair[0]
}

// Pairs sets dst[i] to Pair(src[2i], src[2i+1]) for every whole pair in src.
// dst may start where src does; otherwise the two must not overlap.
func (k *Key) Pairs(dst, src [][32]byte) {
	if k.path == portable {
		k.pairsPortable(dst, src)
		return
	}
	k.path.compressPairs(k.mode.chunk().root(), dst, src)
}

func (k *Key) sumPortable(data []byte) (sum [32]byte) {
	h := *k.fresh
	_, _ = h.Write(data) // never fails
	h.Sum(sum[:0])
	return sum
}

func (k *Key) pairsPortable(dst, src [][32]byte) {
	h := *k.fresh
	for i := range len(src) / 2 {
		h.Reset()
		_, _ = h.Write(joined(src[2*i : 2*i+2])) // never fails
		h.Sum(dst[i][:0])
	}
}

// joined returns the bytes of hashes, without copying.
func joined(hashes [][32]byte) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(hashes))), 32*len(hashes))
}
