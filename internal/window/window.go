// Package window keeps the exact set of the last committed transaction IDs,
// with their log indexes.
//
// The IDs lie in a ring, in log order. A hash table names the newest ID of each
// bucket, and every ID names the one before it in its bucket. Nothing is ever
// deleted: a walk along such a chain ends when it leaves the window.
//
// Every ID in the window is on its bucket's chain, a walk only moves to older
// IDs, and whole IDs are compared. So a stale table entry (after Reset, or when
// sequence numbers wrap) can cost a few steps but never change an answer, and
// neither can the seed.
package window

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"unsafe"
)

// MaxSize is the largest number of IDs in a window.
const MaxSize = 64 << 20

const (
	bucketsPerID = 2
	// A window uses only this much of its table until it outgrows it, so that a
	// few IDs do not touch pages all over a large one.
	initialBuckets = 1 << 16
	// prefetchGroup is about the number of cache misses worth having in flight.
	prefetchGroup = 64
)

type entry struct {
	id  [32]byte
	gap uint32 // how much older the bucket's previous ID is; at least 1
}

// Window is for use by one goroutine at a time.
type Window struct {
	ring    []entry
	heads   []uint32 // by bucket, the sequence number of its newest ID
	release func()
	keys    [5]uint64

	next     uint64 // log index of the next ID
	sequence uint32 // sequence number of the next ID; wraps
	slot     uint32 // place in the ring of the next ID
	count    uint32 // IDs held; their ages are 0 (the newest) to count-1
	sink     uint32 // keeps the compiler from dropping the loads of Prefetch
}

// Bytes returns the memory that a full window of size IDs takes.
func Bytes(size int) int { return size * (int(unsafe.Sizeof(entry{})) + 4*bucketsPerID) }

// New returns an empty window for the last size IDs, with Next at 0. The seed
// should be secret and random, so that nobody can grind IDs into one bucket.
func New(size int, seed uint64) (*Window, error) {
	if size < 1 || size > MaxSize {
		return nil, fmt.Errorf("a duplicate window of %d transactions is out of range; choose 1 to %d", size, MaxSize)
	}
	ring, heads, release, err := allocate(size)
	if err != nil {
		return nil, fmt.Errorf("cannot reserve %d MiB for a duplicate window of %d transactions: %w", Bytes(size)>>20, size, err)
	}
	// Starting at sequence number 1 puts a zeroed head outside the window.
	w := &Window{ring: ring, heads: heads[:min(len(heads), initialBuckets)], release: release, sequence: 1}
	random := rand.NewPCG(seed, seed)
	for i := range w.keys {
		w.keys[i] = random.Uint64() | 1
	}
	return w, nil
}

// Close frees the memory. Only Close may be called afterwards.
func (w *Window) Close() {
	w.release()
	*w = Window{release: func() {}}
}

// Reset empties the window. The next ID added has the log index next.
func (w *Window) Reset(next uint64) { w.next, w.count = next, 0 }

// Next returns the log index that the next ID added will have.
func (w *Window) Next() uint64 { return w.next }

// Find returns the log index of id, if it is in the window.
func (w *Window) Find(id *[32]byte) (index uint64, ok bool) {
	return w.search(id, w.bucket(id))
}

// Add gives id the next log index, pushing the oldest ID out of a full window.
// If id is in the window already, Add returns its index and changes nothing.
func (w *Window) Add(id *[32]byte) (index uint64, added bool) {
	bucket := w.bucket(id)
	if index, ok := w.search(id, bucket); ok {
		return index, false
	}
	w.push(id, bucket)
	return w.next - 1, true
}

// Append adds ids without looking for duplicates. Of two equal IDs, Find
// returns the later.
func (w *Window) Append(ids [][32]byte) {
	for i := range ids {
		w.push(&ids[i], w.bucket(&ids[i]))
	}
}

// Prefetch warms the cache for coming calls of Find or Add with the first 64
// of ids. Its loops have no branch that depends on a load, so the misses overlap.
func (w *Window) Prefetch(ids [][32]byte) {
	var buffer [prefetchGroup]uint32
	ages := buffer[:min(len(ids), prefetchGroup)]
	for i := range ages {
		ages[i] = w.bucket(&ids[i])
	}
	for i, bucket := range ages {
		ages[i] = w.headAge(bucket)
	}
	sink := w.sink
	for len(ages) > 0 {
		live := 0
		for _, age := range ages {
			ages[live] = age
			live += int((uint64(age) - uint64(w.count)) >> 63) // 1 if age < count
		}
		ages = ages[:live]
		for i, age := range ages {
			e := w.at(age)
			sink += uint32(e.id[0]) // an entry may span two cache lines
			ages[i] = age + e.gap
		}
	}
	w.sink = sink
}

func (w *Window) search(id *[32]byte, bucket uint32) (index uint64, ok bool) {
	for age := w.headAge(bucket); age < w.count; {
		e := w.at(age)
		if word(&e.id, 0) == word(id, 0) && e.id == *id {
			return w.next - 1 - uint64(age), true
		}
		age += e.gap
	}
	return 0, false
}

func (w *Window) push(id *[32]byte, bucket uint32) {
	e := &w.ring[w.slot]
	e.id = *id
	// The cap keeps age+gap from wrapping, and still lies outside every window.
	e.gap = min(w.headAge(bucket), MaxSize) + 1
	w.heads[bucket] = w.sequence
	w.sequence++
	w.next++
	if w.slot++; int(w.slot) == len(w.ring) {
		w.slot = 0
	}
	if int(w.count) < len(w.ring) {
		if w.count++; int(w.count)*bucketsPerID > len(w.heads) {
			w.useWholeTable()
		}
	}
}

// useWholeTable spreads the IDs over all buckets by adding them anew.
func (w *Window) useWholeTable() {
	clear(w.heads)
	w.heads = w.heads[:cap(w.heads)]
	for age := w.count; age > 0; {
		age--
		e, sequence := w.at(age), w.sequence-1-age
		head := &w.heads[w.bucket(&e.id)]
		e.gap = min(sequence-1-*head, MaxSize) + 1
		*head = sequence
	}
}

func (w *Window) headAge(bucket uint32) uint32 { return w.sequence - 1 - w.heads[bucket] }

// at returns the entry of the given age, which must be below count.
func (w *Window) at(age uint32) *entry {
	slot := int32(w.slot - 1 - age)
	return &w.ring[slot+slot>>31&int32(len(w.ring))] // wraps a negative slot without a branch
}

func (w *Window) bucket(id *[32]byte) uint32 {
	k := &w.keys
	hash := fold(fold(word(id, 0)^k[0], word(id, 1)^k[1])^fold(word(id, 2)^k[2], word(id, 3)^k[3]), k[4])
	return uint32(uint64(uint32(hash)) * uint64(len(w.heads)) >> 32)
}

func word(id *[32]byte, i int) uint64 { return binary.LittleEndian.Uint64(id[8*i:]) }

func fold(a, b uint64) uint64 {
	high, low := bits.Mul64(a, b)
	return high ^ low
}

func allocateOnHeap(size int) (ring []entry, heads []uint32, release func(), err error) {
	return make([]entry, size), make([]uint32, size*bucketsPerID), func() {}, nil
}
