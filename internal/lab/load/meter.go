package load

import (
	"math"
	"math/bits"
	"time"
)

// window is the measured part of a run.
type window struct{ start, end time.Time }

func (w window) contains(t time.Time) bool { return !t.Before(w.start) && t.Before(w.end) }

// share is what one acknowledgement at t adds to the rate per second.
//
// Acknowledgements come a block at a time, so a plain count jumps by a block
// with where the window's edges fall. The weight therefore rises over the first
// quarter and falls over the last, which averages over the placings of the
// edges. It integrates to 1, so a steady rate is unbiased and a stall counts.
func (w window) share(t time.Time) float64 {
	length := w.end.Sub(w.start).Seconds()
	ramp := length / 4
	fromEdge := min(t.Sub(w.start), w.end.Sub(t)).Seconds()
	return max(0, min(1, fromEdge/ramp)) / (length - ramp)
}

// precisionBits makes a histogram's buckets at most 1/256 of their value wide.
const precisionBits = 8

// Histogram counts durations in constant memory.
type Histogram struct {
	counts [(64 - precisionBits) << precisionBits]uint64
	total  uint64
}

// Add counts a duration the given number of times.
func (h *Histogram) Add(d time.Duration, times uint64) {
	value := uint64(max(d, 0))
	shift := max(0, bits.Len64(value)-precisionBits-1)
	h.counts[shift<<precisionBits+int(value>>shift)] += times
	h.total += times
}

// Quantile is the duration that the fraction q of those counted do not exceed,
// or 0 if none was counted.
func (h *Histogram) Quantile(q float64) time.Duration {
	rank := max(1, uint64(math.Ceil(q*float64(h.total))))
	var seen uint64
	for bucket, count := range h.counts[:] {
		if seen += count; seen >= rank {
			shift := max(0, bucket>>precisionBits-1)
			return time.Duration(bucket-shift<<precisionBits)<<shift + 1<<shift>>1
		}
	}
	return 0
}

// indexSet is a sparse bitmap of log indexes.
type indexSet map[uint64]*[64]uint64

// addAll adds the indexes and returns how many were there already.
func (s indexSet) addAll(positions []Position) (repeats uint64) {
	var page *[64]uint64
	var pageNumber uint64
	for _, p := range positions {
		if page == nil || p.Index>>12 != pageNumber {
			pageNumber = p.Index >> 12
			if page = s[pageNumber]; page == nil {
				page = new([64]uint64)
				s[pageNumber] = page
			}
		}
		word := &page[p.Index>>6&63]
		repeats += *word >> (p.Index & 63) & 1
		*word |= 1 << (p.Index & 63)
	}
	return repeats
}
