package quic

import (
	"time"

	quicgo "github.com/quic-go/quic-go"
)

const (
	// On a shorter path, Reno recovers from a loss quickly enough.
	minStripedRoundTrip = 10 * time.Millisecond
	// So many looks in a row must find the lane held back.
	looksBeforeStripes = 2
)

// demand decides when a session needs more stripes.
type demand struct{ heldBack int }

// look returns how many stripes to add to those that the session has.
func (d *demand) look(have int, backlog bool, path quicgo.ConnectionStats) (more int) {
	// A round trip that has grown shows a queue. The path is then full, and more
	// connections would only lengthen the queue and crowd out other traffic. A
	// busy host lengthens round trips too, but unevenly.
	full := path.SmoothedRTT-path.MeanDeviation > path.MinRTT+path.MinRTT/2
	if !backlog || full || path.MinRTT < minStripedRoundTrip {
		d.heldBack = 0
		return 0
	}
	if d.heldBack++; d.heldBack < looksBeforeStripes {
		return 0
	}
	d.heldBack = 0
	return min(max(2, (1+have)/2), maxStripes-have)
}
