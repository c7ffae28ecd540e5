package window

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

const hugePage = 2 << 20

// allocate maps a large window outside the Go heap. There it takes memory only
// as it fills, does not raise the garbage collector's target, and can have huge
// pages, which spare each lookup a miss in the TLB.
func allocate(size int) (ring []entry, heads []uint32, release func(), err error) {
	if Bytes(size) < hugePage {
		return allocateOnHeap(size)
	}
	memory, err := unix.Mmap(-1, 0, Bytes(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return nil, nil, nil, err
	}
	_ = unix.Madvise(memory, unix.MADV_HUGEPAGE) // only a hint; not every kernel has them
	buckets := size * bucketsPerID
	heads = unsafe.Slice((*uint32)(unsafe.Pointer(&memory[0])), buckets)
	ring = unsafe.Slice((*entry)(unsafe.Pointer(&memory[4*buckets])), size)
	return ring, heads, func() { _ = unix.Munmap(memory) }, nil
}
