//go:build !purego

package lanehash

// Go runs only on arm64 processors that have NEON.
func vectorPaths() []Path { return []Path{neon} }

// kernel writes the chaining value of each of the path's lanes to out.
func (Path) kernel(b *batch, out *[maxLanes][32]byte) { compressNEON(b, out) }

//go:noescape
func compressNEON(b *batch, out *[maxLanes][32]byte)
