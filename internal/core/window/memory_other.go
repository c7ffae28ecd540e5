//go:build !unix

package window

// HeapBytes returns how much of Bytes lies on the Go heap: here, all of it.
func HeapBytes(size int) int { return Bytes(size) }

func allocate(size int) (ring []entry, table []bucket, release func(), err error) {
	return allocateOnHeap(size)
}
