// Package window keeps the exact set of the last committed transaction IDs,
// with their log indexes.
//
// The IDs lie in a ring, in log order. A hash table names the newest ID of each
// bucket, and every ID names the one before it in its bucket. Nothing is ever
// deleted: a walk along such a chain ends when it leaves the window. A
// small Bloom filter in each bucket spares most new IDs the walk, so they cost
// one cache miss.
//
// Every ID in the window is on its bucket's chain and in its filter, a walk only
// moves to older IDs, and whole IDs are compared. So a stale bucket (after Reset,
// or when sequence numbers wrap) can cost a few steps but never change an answer,
// and neither can the seed.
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
	// A window uses only this much of its table until it outgrows it, so that a
	// few IDs do not touch pages all over a large one.
	initialBuckets = 1 << 15
	// prefetchGroup is about the number of cache misses worth having in flight.
	prefetchGroup = 64
)

type entry struct {
	id  [32]byte
	gap uint32 // how much older the bucket's previous ID is; at least 1
}

type bucket struct {
	newest uint32 // sequence number of the last ID added
	filter uint32 // the marks of all IDs added since the chain last left the window
}

// place is what an ID hashes to.
type place struct {
	bucket uint32
	mark   uint32 // up to three bits
}

// Window is for use by one goroutine at a time.
type Window struct {
	ring    []entry
	table   []bucket
	release func()
	keys    [5]uint64

	next     uint64 // log index of the next ID
	sequence uint32 // sequence number of the next ID; wraps
	slot     uint32 // place in the ring of the next ID
	count    uint32 // IDs held; their ages are 0 (the newest) to count-1
	sink     uint32 // keeps the compiler from dropping the loads of Prefetch
}

// Bytes returns the memory that a full window of size IDs takes.
func Bytes(size int) int { return size * int(unsafe.Sizeof(entry{})+unsafe.Sizeof(bucket{})) }

// New returns an empty window for the last size IDs, with Next at 0. The seed
// should be secret and random, so that nobody can grind IDs into one bucket.
func New(size int, seed uint64) (*Window, error) {
	if size < 1 || size > MaxSize {
		return nil, fmt.Errorf("a duplicate window of %d transactions is out of range; choose 1 to %d", size, MaxSize)
	}
	ring, table, release, err := allocate(size)
	if err != nil {
		return nil, fmt.Errorf("cannot reserve %d MiB for a duplicate window of %d transactions: %w", Bytes(size)>>20, size, err)
	}
	// Starting at sequence number 1 puts a zeroed bucket outside the window.
	w := &Window{ring: ring, table: table[:min(len(table), initialBuckets)], release: release, sequence: 1}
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
	return w.search(id, w.locate(id))
}

// Add gives id the next log index, pushing the oldest ID out of a full window.
// If id is in the window already, Add returns its index and changes nothing.
func (w *Window) Add(id *[32]byte) (index uint64, added bool) {
	p := w.locate(id)
	if index, ok := w.search(id, p); ok {
		return index, false
	}
	w.push(id, p)
	w.growTable()
	return w.next - 1, true
}

// Append adds ids without looking for duplicates. Of two equal IDs, Find
// returns the later.
func (w *Window) Append(ids [][32]byte) {
	var places [prefetchGroup]place
	for ; len(ids) > 0; ids = ids[min(len(ids), prefetchGroup):] {
		for i, p := range w.fetchBuckets(&places, ids) {
			w.push(&ids[i], p)
		}
		w.growTable()
	}
}

// Prefetch warms the cache for coming calls of Find or Add with the first 64 of ids.
func (w *Window) Prefetch(ids [][32]byte) {
	var places [prefetchGroup]place
	for _, p := range w.fetchBuckets(&places, ids) {
		if age := w.firstCandidate(p); age < w.count {
			e := w.at(age)
			w.sink += uint32(e.id[0]) + e.gap // an entry may span two cache lines
		}
	}
}

// fetchBuckets locates the first ids, then loads their buckets in a loop so short
// that the cache misses overlap.
func (w *Window) fetchBuckets(buffer *[prefetchGroup]place, ids [][32]byte) []place {
	places := buffer[:min(len(ids), len(buffer))]
	for i := range places {
		places[i] = w.locate(&ids[i])
	}
	table, sum := w.table, w.sink
	for _, p := range places {
		sum += table[p.bucket].filter
	}
	w.sink = sum
	return places
}

// firstCandidate returns the age at which to start walking. It is outside the
// window if the filter rules the ID out.
func (w *Window) firstCandidate(p place) uint32 {
	b := w.table[p.bucket]
	if b.filter&p.mark != p.mark {
		return MaxSize
	}
	return w.sequence - 1 - b.newest
}

func (w *Window) search(id *[32]byte, p place) (index uint64, ok bool) {
	for age := w.firstCandidate(p); age < w.count; {
		e := w.at(age)
		if e.id == *id {
			return w.next - 1 - uint64(age), true
		}
		age += e.gap
	}
	return 0, false
}

func (w *Window) push(id *[32]byte, p place) {
	e := &w.ring[w.slot]
	e.id = *id
	e.gap = w.link(p, w.sequence)
	w.sequence++
	w.next++
	w.count = min(w.count+1, uint32(len(w.ring)))
	if w.slot++; int(w.slot) == len(w.ring) {
		w.slot = 0
	}
}

// link makes an ID the newest of its bucket, and returns its gap.
func (w *Window) link(p place, sequence uint32) uint32 {
	b := &w.table[p.bucket]
	// The cap keeps age+gap from wrapping, and still lies outside every window.
	age := min(uint64(sequence-1-b.newest), MaxSize)
	keep := uint32((age - uint64(w.count)) >> 32) // all ones if age < count; a branch would be unpredictable
	*b = bucket{newest: sequence, filter: b.filter&keep | p.mark}
	return uint32(age) + 1
}

func (w *Window) growTable() {
	if int(w.count) > len(w.table) {
		w.useWholeTable()
	}
}

// useWholeTable spreads the IDs over all buckets by linking them anew.
func (w *Window) useWholeTable() {
	clear(w.table)
	w.table = w.table[:cap(w.table)]
	for age := w.count; age > 0; {
		age--
		e := w.at(age)
		e.gap = w.link(w.locate(&e.id), w.sequence-1-age)
	}
}

// at returns the entry of the given age, which must be below count.
func (w *Window) at(age uint32) *entry {
	slot := int32(w.slot - 1 - age)
	return &w.ring[slot+slot>>31&int32(len(w.ring))] // wraps a negative slot without a branch
}

func (w *Window) locate(id *[32]byte) place {
	k := &w.keys
	hash := fold(fold(word(id, 0)^k[0], word(id, 1)^k[1])^fold(word(id, 2)^k[2], word(id, 3)^k[3]), k[4])
	return place{
		bucket: uint32(uint64(uint32(hash)) * uint64(len(w.table)) >> 32),
		mark:   1<<(hash>>32&31) | 1<<(hash>>37&31) | 1<<(hash>>42&31),
	}
}

func word(id *[32]byte, i int) uint64 { return binary.LittleEndian.Uint64(id[8*i:]) }

func fold(a, b uint64) uint64 {
	high, low := bits.Mul64(a, b)
	return high ^ low
}

func allocateOnHeap(size int) (ring []entry, table []bucket, release func(), err error) {
	return make([]entry, size), make([]bucket, size), func() {}, nil
}
