package quic

import (
	"errors"
	"io"
	"sync/atomic"
	"time"

	"github.com/mibft/mib/wire"
)

// QUIC's keep-alives show only that small packets arrive. If the path's MTU
// falls, quic-go goes on sending packets that no longer fit, and the connection
// lives while its streams stand still. So each lane carries beats, which queue
// behind its data, and a reader that gets nothing ends the session. The next
// one measures the path anew.
const (
	watchInterval = 500 * time.Millisecond
	beatInterval  = 2 * watchInterval

	// A lane may be silent for a beat and so many round trips, within these limits.
	stallRoundTrips = 10
	minStall        = 3 * time.Second
	maxStall        = 30 * time.Second
)

var errStalled = errors.New("no data arrives: the peer has stopped, or the path has failed or drops large packets")

// meteredReader tells the watchdog what a lane's reader is doing.
type meteredReader struct {
	stream  io.Reader
	waiting atomic.Bool
	bytes   atomic.Int64 // since the watchdog last looked
}

func (r *meteredReader) Read(p []byte) (int, error) {
	r.waiting.Store(true)
	n, err := r.stream.Read(p)
	r.bytes.Add(int64(n))
	r.waiting.Store(false)
	return n, err
}

// watch is the watchdog's view of one session.
type watch struct {
	readers [wire.LaneCount]meteredReader
	// Counted in looks and not read from the clock, so that a process that was
	// paused does not blame its peers.
	silence [wire.LaneCount]time.Duration
}

// look is called every watchInterval, and reports whether a lane has stalled.
func (w *watch) look(roundTrip time.Duration) (stalled bool) {
	limit := min(max(beatInterval+stallRoundTrips*roundTrip, minStall), maxStall)
	// On a full link, a lane rightly starves those of lower priority. One that
	// is not being read may be doing so unseen.
	starved := false
	for lane := range w.readers {
		r := &w.readers[lane]
		waiting, bytes := r.waiting.Load(), r.bytes.Swap(0)
		w.silence[lane] += watchInterval
		if starved || !waiting || bytes > 0 {
			w.silence[lane] = 0
		}
		starved = starved || !waiting || bytes >= smallestPacket
		stalled = stalled || w.silence[lane] >= limit
	}
	return stalled
}

// watchAll has the beats sent, asks for stripes, and ends the sessions that have stalled.
func (t *Transport) watchAll() {
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	for watched := time.Duration(0); ; watched += watchInterval {
		select {
		case <-ticker.C:
		case <-t.ctx.Done():
			return
		}
		for _, p := range t.peers {
			s := p.session.Load()
			if s == nil || s.version < firstVersionWithMarks {
				continue
			}
			path := s.conn.ConnectionStats()
			s.askForStripes(path)
			switch {
			case s.watch.look(path.SmoothedRTT):
				t.end(s, 0, errStalled)
			case watched%beatInterval == 0:
				for _, out := range s.outboxes {
					signal(out.beat)
				}
			}
		}
	}
}
