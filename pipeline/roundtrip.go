package pipeline

import (
	"slices"
	"time"
)

const roundTripInterval = time.Second

// measureLinks tells the core how far away its peers are. The f farthest do not
// count, since a faulty peer can seem as far as it likes.
func (r *Replica) measureLinks(now time.Duration) {
	l, c := r.links, r.seat.cluster
	if now < l.measuredAt+roundTripInterval {
		return
	}
	var trips []time.Duration
	l.measuredAt = now
	for peer := range c.N {
		if s := l.stats(peer); s.Connected {
			trips = append(trips, s.MinRTT)
		}
	}
	if slices.Sort(trips); len(trips) > c.F {
		r.core.SetRoundTrip(trips[len(trips)-1-c.F])
	}
}
