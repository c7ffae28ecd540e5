//go:build mibpoison

package wire

// poison scribbles over a released buffer and keeps it out of the pools, so
// that any later use of it shows.
func poison(b *Buffer) bool {
	if b.B == nil {
		panic("wire: buffer released twice")
	}
	whole := b.B[:cap(b.B)]
	for i := range whole {
		whole[i] = 0xDB
	}
	b.B = nil
	return true
}
