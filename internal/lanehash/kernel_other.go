//go:build !(amd64 || arm64) || purego

package lanehash

func vectorPaths() []Path { return nil }

func (p Path) kernel(*batch, *[maxLanes][32]byte) {
	panic("lanehash: this build has no " + p.String() + " kernel")
}
