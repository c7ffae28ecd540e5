package lanehash

import "unsafe"

const (
	blockSize      = 64
	chunkSize      = 1024
	blocksPerChunk = chunkSize / blockSize

	neonLanes = 4
	avx2Lanes = 8
	maxLanes  = 16
)

// BLAKE3's domain flags.
const (
	flagChunkStart = 1 << iota
	flagChunkEnd
	flagParent
	flagRoot
	flagKeyed
)

// mode is the key and the flags for one kind of node of BLAKE3's own tree.
type mode struct {
	key        [8]uint32
	flags      uint32 // of every block
	firstFlags uint32 // added to an input's first block
	lastFlags  uint32 // added to an input's last block
}

var unkeyed = mode{key: [8]uint32{
	0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
}}

func (m mode) chunk() mode {
	m.firstFlags |= flagChunkStart
	m.lastFlags |= flagChunkEnd
	return m
}

func (m mode) parent() mode {
	m.flags |= flagParent
	return m
}

func (m mode) root() mode {
	m.lastFlags |= flagRoot
	return m
}

// batch is the argument of a kernel: an input of at most one chunk for each lane.
type batch struct {
	data    [maxLanes]*byte
	length  [maxLanes]uint32
	counter [maxLanes]uint32 // chunk numbers; enough for an input of 4 TiB
	// Only AVX-512 can load single bytes under a mask. The others take an
	// incomplete last block from here, padded with zeros.
	tail [avx2Lanes][blockSize]byte

	key                          [8]uint32
	flags, firstFlags, lastFlags uint32
	longest                      uint32
}

func (b *batch) setMode(m mode) {
	b.key, b.flags, b.firstFlags, b.lastFlags = m.key, m.flags, m.firstFlags, m.lastFlags
}

func (p Path) lanes() int {
	switch p {
	case neon:
		return neonLanes
	case avx2:
		return avx2Lanes
	}
	return maxLanes
}

// compress sets out[i] to the chaining value of inputs[i], for 1 to p.lanes()
// inputs of at most one chunk. Input i has the chunk number first + i*step.
func (p Path) compress(m mode, out *[maxLanes][32]byte, inputs [][]byte, first, step int) {
	var b batch
	b.setMode(m)
	for i, input := range inputs {
		b.data[i] = unsafe.SliceData(input)
		b.length[i] = uint32(len(input))
		b.counter[i] = uint32(first + i*step)
		b.longest = max(b.longest, b.length[i])
		if partial := len(input) % blockSize; p != avx512 && partial > 0 {
			copy(b.tail[i][:], input[len(input)-partial:])
		}
	}
	// Idle lanes read nothing, but a masked load from an unmapped page is slow.
	for i := len(inputs); i < maxLanes; i++ {
		b.data[i] = b.data[0]
	}
	p.kernel(&b, out)
}

// compressPairs sets dst[i] to the chaining value of the block that src[2i] and
// src[2i+1] make. dst may start where src does.
func (p Path) compressPairs(m mode, dst, src [][32]byte) {
	b := batch{longest: blockSize}
	b.setMode(m)
	for i := range b.length {
		b.length[i] = blockSize
	}
	var out [maxLanes][32]byte
	lanes := p.lanes()
	for dst = dst[:len(src)/2]; len(dst) > 0; {
		n := min(lanes, len(dst))
		for i := range lanes {
			b.data[i] = &src[2*min(i, n-1)][0] // idle lanes repeat the last pair
		}
		p.kernel(&b, &out)
		copy(dst, out[:n])
		dst, src = dst[n:], src[2*n:]
	}
}
