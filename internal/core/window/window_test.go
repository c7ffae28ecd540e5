package window

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"testing"
)

// testID makes IDs that differ in one word only, which is hard on both the
// hash and the comparison.
func testID(n int) (id [32]byte) {
	binary.LittleEndian.PutUint64(id[n%4*8:], uint64(n))
	return id
}

func open(t testing.TB, size int, seed uint64) *Window {
	w, err := New(size, seed)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(w.Close)
	return w
}

// checked runs every operation on both a window and a map, and compares.
type checked struct {
	t      testing.TB
	w      *Window
	size   uint64
	next   uint64
	latest map[int]uint64
}

func newChecked(t testing.TB, size int, seed uint64) *checked {
	return &checked{t: t, w: open(t, size, seed), size: uint64(size), latest: map[int]uint64{}}
}

func (c *checked) find(n int) (uint64, bool) {
	want, held := c.latest[n]
	held = held && c.next-want <= c.size
	id := testID(n)
	if got, ok := c.w.Find(&id); ok != held || ok && got != want || c.w.Next() != c.next {
		c.t.Fatalf("size %d, next %d: Find(%d) = %d, %v; want %d, %v", c.size, c.next, n, got, ok, want, held)
	}
	return want, held
}

func (c *checked) record(n int) uint64 {
	c.latest[n] = c.next
	c.next++
	return c.next - 1
}

func (c *checked) add(n int) {
	want, held := c.find(n)
	if !held {
		want = c.record(n)
	}
	id := testID(n)
	if got, added := c.w.Add(&id); got != want || added == held {
		c.t.Fatalf("size %d: Add(%d) = %d, %v; want %d, %v", c.size, n, got, added, want, !held)
	}
}

func (c *checked) append(first, count int) {
	ids := make([][32]byte, count)
	for i := range ids {
		ids[i] = testID(first + i)
		c.record(first + i)
	}
	c.w.Prefetch(ids)
	c.w.Append(ids)
}

func (c *checked) reset(next uint64) {
	c.w.Reset(next)
	c.next = next
	clear(c.latest)
}

// lap makes the table look as it would after almost 2^32 further IDs in other
// buckets: its stale entries come to point into the window again.
func (c *checked) lap(back uint32, next uint64) {
	c.reset(next)
	c.w.sequence -= back
}

func TestAgainstModel(t *testing.T) {
	for seed := range uint64(60) {
		random := rand.New(rand.NewPCG(seed, 0))
		size := []int{1, 2, 3, 50, 64, 1000}[seed%6]
		c := newChecked(t, size, seed)
		if seed%5 > 1 {
			c.w.sequence = math.MaxUint32 - uint32(random.IntN(2*size))
		}
		for range 5000 {
			switch n, choice := random.IntN(3*size), random.IntN(1000); {
			case choice == 0:
				c.reset([]uint64{0, 1<<32 - 5, 1 << 40, 1 << 63}[n%4])
			case choice == 1:
				c.lap(uint32(n), random.Uint64()/2)
			case choice < 20:
				c.append(n, random.IntN(150))
			case choice < 300:
				c.find(n)
			default:
				c.add(n)
			}
		}
	}
}

// The larger size is mapped outside the heap, and both outgrow the initial table.
func TestLargeWindowGrowsAndWraps(t *testing.T) {
	for _, size := range []int{initialBuckets + 1, 60_000} {
		c := newChecked(t, size, 1)
		c.w.sequence = math.MaxUint32 - 20_000
		c.append(0, 10_000)
		c.reset(1<<32 - 1000)
		for n := range 2 * size {
			c.add(n)
			c.find(n / 2)
		}
		for n := range 2 * size {
			c.find(n)
		}
		if len(c.w.table) != size {
			t.Errorf("a full window of %d uses %d buckets", size, len(c.w.table))
		}
	}
}

func TestIDsGroundForOneSeedSpreadUnderAnother(t *testing.T) {
	const size = 500
	known, secret := open(t, size, 1), open(t, size, 2)
	load := map[uint32]int{}
	for n, found := 0, 0; found < size; n++ {
		if id := testID(n); known.locate(&id).bucket == 0 {
			found++
			load[secret.locate(&id).bucket]++
		}
	}
	for bucket, ids := range load {
		if ids > 8 {
			t.Errorf("bucket %d has %d of the %d IDs", bucket, ids, size)
		}
	}
}

func TestSizeLimits(t *testing.T) {
	for _, size := range []int{-1, 0, MaxSize + 1} {
		if _, err := New(size, 0); err == nil {
			t.Errorf("size %d is accepted", size)
		}
	}
}

func TestNoAllocation(t *testing.T) {
	w := open(t, 100, 0)
	defer w.Close() // closing twice is harmless
	allocations := testing.AllocsPerRun(100, func() {
		ids := [][32]byte{testID(int(w.Next())), testID(int(w.Next()) + 1)}
		w.Prefetch(ids)
		w.Add(&ids[0])
		w.Append(ids[1:])
		w.Find(&ids[0])
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func FuzzAgainstModel(f *testing.F) {
	f.Add(uint8(2), uint32(math.MaxUint32-1), []byte{1, 2, 3, 1, 4, 1, 200, 2, 250, 3, 4, 255, 1})
	f.Fuzz(func(t *testing.T, size uint8, sequence uint32, steps []byte) {
		c := newChecked(t, int(size)+1, 0)
		c.w.sequence = sequence
		for _, step := range steps {
			switch n := int(step); {
			case n >= 248:
				c.lap(uint32(255-n), uint64(sequence)<<8)
			case n >= 192:
				c.append(n%7, n-192)
			default:
				c.add(n)
			}
		}
	})
}
