package pipeline

import (
	"strings"
	"testing"
	"time"
)

// age makes a running stopwatch show at least a minute, and reports whether it ran.
func (s *stopwatch) age() bool {
	began := s.began.Load()
	return began != nil && s.began.CompareAndSwap(began, new(began.Add(-time.Minute)))
}

func (c *cluster) awaitState(r *Replica, state, reason string) {
	c.t.Helper()
	c.await("the state is "+state, func() bool {
		s := r.Stats()
		return s.State == state && strings.Contains(s.Unready, reason) && (s.Unready == "") == (state == stateReady)
	})
}

func TestReadyMeansThatItCanCommit(t *testing.T) {
	c := newCluster(t)
	r := c.start(0, 1)
	c.awaitState(r, "no_quorum", "1 peers are connected and 2 are needed; check that replicas [2 3] run")
	peer := c.start(2)
	c.awaitState(r, stateReady, "")

	r.Report("diverged", "its state differs")
	c.awaitState(r, "diverged", "its state differs")
	r.Report("diverged", "")
	c.awaitState(r, stateReady, "")

	// A peer whose loop stands still keeps its links up, and is needed for the quorum.
	func() {
		peer.mu.Lock()
		defer peer.mu.Unlock()
		if _, _, err := submit(c.ctx, r, batchOf("stuck"), SubmitOptions{NoWait: true}); err != nil {
			t.Fatal(err)
		}
		c.await("the wait is timed", r.watch.waiting.age)
		c.awaitState(r, "stalled", "although enough peers are connected")
	}()
	c.awaitState(r, stateReady, "")
	if s := r.Stats(); s.Committed != 1 {
		t.Errorf("ready again with %d transactions", s.Committed)
	}

	c.close()
	c.awaitState(r, stateStopped, "has stopped")
}
