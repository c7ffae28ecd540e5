package mempool

import (
	"encoding/binary"
	"math"
	"math/bits"
	"math/rand/v2"

	"github.com/mibft/mib/ledger/block"
)

// maxSieveBits keeps the sieve within a core's own cache.
const maxSieveBits = 18

// sieve is a counting filter over the pending IDs. Most of a block was never
// pending here, and the sieve says so for a fraction of a map lookup's cost.
type sieve struct {
	counts     []uint8
	multiplier uint64
	shift      int
}

func newSieve(mostIDs int, random *rand.Rand) sieve {
	size := min(bits.Len(uint(mostIDs)), maxSieveBits)
	return sieve{counts: make([]uint8, 1<<size), multiplier: random.Uint64() | 1, shift: 64 - size}
}

func (s *sieve) count(id *block.ID) *uint8 {
	return &s.counts[binary.LittleEndian.Uint64(id[8:])*s.multiplier>>s.shift]
}

func (s *sieve) mayHold(id *block.ID) bool { return *s.count(id) > 0 }

// A count that reaches its maximum stays there, since it has lost track.
func (s *sieve) add(id *block.ID) {
	if count := s.count(id); *count < math.MaxUint8 {
		*count++
	}
}

func (s *sieve) remove(id *block.ID) {
	if count := s.count(id); *count < math.MaxUint8 {
		*count--
	}
}
