package lanehash

import "math/bits"

// sumOne hashes a single input of any length.
func (p Path) sumOne(m mode, data []byte) [32]byte {
	if len(data) > chunkSize {
		return p.subtree(m, m.parent().root(), data, 0)
	}
	var out [maxLanes][32]byte
	p.compress(m.chunk().root(), &out, [][]byte{data}, 0, 0)
	return out[0]
}

// spanChunks is the most chunks whose chaining values subtree holds at once.
const spanChunks = 128

// subtree returns the chaining value of the part of BLAKE3's tree that covers
// data, which starts at chunk number first. Its top parent is hashed in mode top.
func (p Path) subtree(m, top mode, data []byte, first int) [32]byte {
	var scratch [spanChunks][32]byte
	var level [][32]byte
	if chunks := chunkCount(data); chunks <= spanChunks {
		level = scratch[:chunks]
		p.compressChunks(m.chunk(), level, data, first)
	} else {
		left := 1 << (bits.Len(uint(chunks-1)) - 1) // the largest power of two below
		level = scratch[:2]
		level[0] = p.subtree(m, m.parent(), data[:left*chunkSize], first)
		level[1] = p.subtree(m, m.parent(), data[left*chunkSize:], first+left)
	}
	for len(level) > 2 {
		p.compressPairs(m.parent(), level, level)
		level[len(level)/2] = level[len(level)-1] // an unpaired node moves up as it is
		level = level[:(len(level)+1)/2]
	}
	p.compressPairs(top, level, level)
	return level[0]
}

// compressChunks sets dst to the chaining values of the chunks of data.
func (p Path) compressChunks(m mode, dst [][32]byte, data []byte, first int) {
	var inputs [maxLanes][]byte
	var out [maxLanes][32]byte
	for len(dst) > 0 {
		n := min(p.lanes(), len(dst))
		for i := range n {
			size := min(len(data), chunkSize)
			inputs[i], data = data[:size], data[size:]
		}
		p.compress(m, &out, inputs[:n], first, 1)
		copy(dst, out[:n])
		dst, first = dst[n:], first+n
	}
}
