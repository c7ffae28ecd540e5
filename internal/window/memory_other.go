//go:build !linux

package window

func allocate(size int) (ring []entry, heads []uint32, release func(), err error) {
	return allocateOnHeap(size)
}
