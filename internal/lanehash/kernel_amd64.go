//go:build !purego

package lanehash

import "golang.org/x/sys/cpu"

func vectorPaths() (paths []Path) {
	if cpu.X86.HasAVX2 {
		paths = append(paths, avx2)
	}
	if cpu.X86.HasAVX512F && cpu.X86.HasAVX512BW && cpu.X86.HasBMI2 {
		paths = append(paths, avx512)
	}
	return paths
}

// kernel writes the chaining value of each of the path's lanes to out.
func (p Path) kernel(b *batch, out *[maxLanes][32]byte) {
	if p == avx512 {
		compressAVX512(b, out)
	} else {
		compressAVX2(b, out)
	}
}

//go:noescape
func compressAVX2(b *batch, out *[maxLanes][32]byte)

//go:noescape
func compressAVX512(b *batch, out *[maxLanes][32]byte)
