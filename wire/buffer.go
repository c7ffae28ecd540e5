package wire

import (
	"math/bits"

	"github.com/valyala/bytebufferpool"

	"github.com/mibft/mib/internal/ablation"
)

// Buffer is a pooled byte slice. It has one owner at a time, who calls Release
// once or hands the buffer on. Building with the tag mibpoison overwrites
// released buffers and panics on a second release.
type Buffer bytebufferpool.ByteBuffer

const (
	smallestClassBits = 8
	// Four classes per doubling waste at most a fifth of a buffer's capacity. A
	// pool that has calibrated rounds what it allocates up to a power of two.
	classStepBits = 2
	// Larger buffers are rare, and pooling them would only pin memory.
	largestPooled = 16 << 20
	classCount    = (24-smallestClassBits)<<classStepBits + 1
)

// A bytebufferpool.Pool calibrates to its commonest size, so votes would evict
// shards from a shared one.
var pools [classCount]bytebufferpool.Pool

// sizeClass returns the pool that serves size, and the capacity of its buffers.
func sizeClass(size int) (class, capacity int) {
	if size <= 1<<smallestClassBits {
		return 0, 1 << smallestClassBits
	}
	top := bits.Len(uint(size-1)) - 1
	shift := top - classStepBits
	steps := (size-1)>>shift + 1
	return (top-smallestClassBits)<<classStepBits + steps - 1<<classStepBits, steps << shift
}

// GetBuffer returns a buffer whose B has the given length and arbitrary content.
func GetBuffer(size int) *Buffer {
	if size > largestPooled || ablation.Off(ablation.Pooling) {
		return &Buffer{B: make([]byte, size)}
	}
	class, capacity := sizeClass(size)
	b := (*Buffer)(pools[class].Get())
	if cap(b.B) < capacity {
		b.B = make([]byte, capacity)
	}
	b.B = b.B[:size:capacity]
	return b
}

// CopyBuffer returns a buffer that holds the parts one after another.
func CopyBuffer(parts ...[]byte) *Buffer {
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	b := GetBuffer(size)
	rest := b.B
	for _, part := range parts {
		rest = rest[copy(rest, part):]
	}
	return b
}

// Release gives the buffer back to its pool. Releasing nil does nothing.
func (b *Buffer) Release() {
	if b == nil || poison(b) {
		return
	}
	class, capacity := sizeClass(cap(b.B))
	if capacity != cap(b.B) || capacity > largestPooled || ablation.Off(ablation.Pooling) {
		return
	}
	b.B = b.B[:capacity] // the pool calibrates by length
	pools[class].Put((*bytebufferpool.ByteBuffer)(b))
}
