//go:build unix

package window

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

const hugePage = 2 << 20

// HeapBytes returns how much of Bytes lies on the Go heap.
func HeapBytes(size int) int {
	if Bytes(size) < hugePage {
		return Bytes(size)
	}
	return 0
}

// allocate maps a large window outside the Go heap. There it takes memory only
// as it fills, does not raise the garbage collector's target, and can have huge pages.
func allocate(size int) (ring []entry, table []bucket, release func(), err error) {
	if HeapBytes(size) > 0 {
		return allocateOnHeap(size)
	}
	memory, err := unix.Mmap(-1, 0, Bytes(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return nil, nil, nil, err
	}
	adviseHugePages(memory)
	table = unsafe.Slice((*bucket)(unsafe.Pointer(&memory[0])), size)
	ring = unsafe.Slice((*entry)(unsafe.Pointer(&memory[size*int(unsafe.Sizeof(bucket{}))])), size)
	return ring, table, func() { _ = unix.Munmap(memory) }, nil
}
