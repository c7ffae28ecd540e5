package pipeline

import (
	"fmt"
	"sync/atomic"
	"time"
)

const (
	watchInterval = time.Second
	probeInterval = 2 * time.Second
	// A write that takes this long means a hung disk.
	hungAfter = 5 * time.Second
	// Work that waits this long without any block means a stall.
	stalledAfter = 10 * time.Second
	// Links need a moment to form, which is not worth a warning.
	startGrace = 5 * time.Second
	unreadyGap = time.Minute // between reminders of one state
)

// A stopwatch tells any goroutine how long something has been going on.
type stopwatch struct{ began atomic.Pointer[time.Time] }

func (s *stopwatch) start() { s.began.Store(new(time.Now())) }

// stop returns what elapsed last would have.
func (s *stopwatch) stop() time.Duration { return since(s.began.Swap(nil)) }

func (s *stopwatch) elapsed() time.Duration { return since(s.began.Load()) }

func since(began *time.Time) time.Duration {
	if began == nil {
		return 0
	}
	return time.Since(*began)
}

// watch notices what does not happen. It only judges readiness: the protocol
// itself waits for as long as it takes.
type watch struct {
	probing   stopwatch
	waiting   stopwatch // for a block above waitingAt
	waitingAt atomic.Uint64
}

// hasWork reports whether a block is due. No faulty peer can make that last: an
// epoch that it opens runs to its end, and its word alone on a height counts for nothing.
func (r *Replica) hasWork(s *Stats) bool {
	ahead := 0
	for _, peer := range s.Peers {
		if peer.Height > s.Height {
			ahead++
		}
	}
	return s.MempoolTxs > 0 || s.OpenEpochs > 0 || ahead > r.members.Load().Cluster.F
}

func (r *Replica) probeDisk() {
	r.watch.probing.start()
	_ = r.ledger.Probe() // a failure stops the ledger, and with it the loop
	r.watch.probing.stop()
}

func whyDiskHung(r *Replica, _ *Stats) string {
	longest := max(r.disk.journaling.elapsed(), r.disk.storing.elapsed(), r.watch.probing.elapsed())
	if longest < hungAfter {
		return ""
	}
	return fmt.Sprintf("the disk has not finished a write for %v; check the device and the mount of the data folder", longest.Round(time.Second))
}

func whyStalled(r *Replica, s *Stats) string {
	waited := r.watch.waiting.elapsed()
	if waited < stalledAfter || r.watch.waitingAt.Load() != s.Height || !r.hasWork(s) {
		return ""
	}
	return fmt.Sprintf("work has waited %v at height %d although enough peers are connected; "+
		"check the peers' states, and that large UDP packets pass between the replicas", waited.Round(time.Second), s.Height)
}

// stateWatcher returns the step that times waiting work, and logs the changes of state.
func (r *Replica) stateWatcher() func() {
	logged, loggedAt := stateReady, time.Time{}
	return func() {
		s, w := r.Stats(), &r.watch
		if !r.hasWork(&s) {
			w.waiting.stop()
		} else if w.waiting.elapsed() == 0 || w.waitingAt.Load() != s.Height {
			w.waiting.start()
			w.waitingAt.Store(s.Height)
		}
		switch {
		case time.Since(r.started) < startGrace, s.State == stateStopped:
			return
		case s.State == logged && (s.State == stateReady || time.Since(loggedAt) < unreadyGap):
			return
		case s.State == stateReady:
			r.log.Info("ready", "height", s.Height)
		default:
			r.log.Warn("not ready", "state", s.State, "reason", s.Unready)
		}
		logged, loggedAt = s.State, time.Now()
	}
}
