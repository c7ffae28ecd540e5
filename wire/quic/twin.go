package quic

import (
	"slices"
	"time"
)

// Enough for a few copies, and for restarts between their handshakes.
const runsRemembered = 8

// run is one process that has held a peer's key.
type run struct {
	name          string
	seen          time.Time // when its first handshake ended
	overtaken     time.Time // when one of another run ended that began after seen
	overtakenFrom string    // that run's address
}

// runs finds two processes that hold one key at the same time.
//
// A handshake proves that its run was alive at some moment between its beginning
// and its end. Three that follow each other without overlap, of runs A, B and A,
// therefore prove that B ran while A did. No restart gives that order, however
// late the old run's packets arrive, and neither do two dials of one run.
type runs []run

// observe records a handshake. If it proves a twin, it returns the twin's address.
func (known *runs) observe(name, address string, began, ended time.Time) (twin string, proved bool) {
	self := -1
	for i := range *known {
		switch r := &(*known)[i]; {
		case r.name == name:
			self = i
		case r.overtaken.IsZero() && r.seen.Before(began):
			r.overtaken, r.overtakenFrom = ended, address
		}
	}
	if self < 0 {
		*known = append(slices.Delete(*known, 0, len(*known)/runsRemembered), run{name: name, seen: ended})
		return "", false
	}
	r := &(*known)[self]
	if r.overtaken.IsZero() || !r.overtaken.Before(began) {
		return "", false
	}
	twin, *r = r.overtakenFrom, run{name: name, seen: ended} // the next report needs new proof
	return twin, true
}

// lookForTwin is called when the handshake of s has just ended.
func (t *Transport) lookForTwin(s *session, began time.Time) {
	p, address := s.peer, s.conn.RemoteAddr().String()
	t.mu.Lock()
	other, proved := p.runs.observe(s.run, address, began, time.Now())
	t.mu.Unlock()
	if s.twin = proved; proved {
		p.twinLog.Do(func() {
			t.config.Logger.Error("two copies of one replica are running; stop one of them",
				"peer", p.index, "address", address, "other_address", other)
		})
	}
}
