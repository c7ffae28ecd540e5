//go:build !linux

package window

func allocate(size int) (ring []entry, table []bucket, release func(), err error) {
	return allocateOnHeap(size)
}
