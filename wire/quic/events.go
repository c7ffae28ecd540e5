package quic

import (
	"strconv"

	"github.com/mibft/mib/wire"
)

// EventKind says what an Event reports.
type EventKind uint8

// The kinds of event.
const (
	Connected    EventKind = iota + 1 // a session began
	Disconnected                      // it ended, and Err says why
	Frame                             // a frame arrived on Lane
	Writable                          // Lane has room again after a refused Send
	Violation                         // the peer broke the framing, as Err says; Disconnected follows
	Answered                          // an inquiry ended, with Key and Frame or with Err; Peer is its tag, and it has no session
)

func (k EventKind) String() string {
	if k < Connected || k > Answered {
		return "EventKind(" + strconv.Itoa(int(k)) + ")"
	}
	return [...]string{"Connected", "Disconnected", "Frame", "Writable", "Violation", "Answered"}[k-Connected]
}

// Event is something that happened in a session with a peer, or the end of an inquiry.
type Event struct {
	Kind    EventKind
	Peer    int
	Session uint64 // never 0, and higher for each new session
	Lane    wire.Lane
	Frame   *wire.Buffer // the receiver owns it
	Err     error
	Version int      // with Connected: the wire version that the session speaks
	Twin    bool     // with Connected: the handshake proved that two processes run as this peer
	Key     [32]byte // with Answered: the Ed25519 key that the answering end has proved
}

// minCharge is about what the smallest frame costs in memory: its pooled buffer
// and its event.
const minCharge = 384

// Ready is signalled when Poll has something.
func (t *Transport) Ready() <-chan struct{} { return t.ready }

// Poll appends all waiting events to dst and renews the peers' inbound credit.
// It never waits for an event.
func (t *Transport) Poll(dst []Event) []Event {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i := range t.events {
		if t.events[i].Kind == Answered {
			continue
		}
		p := t.peers[t.events[i].Peer]
		p.unpolled, p.unpolledSessions = [wire.LaneCount]int{}, 0
		p.credit.Broadcast()
	}
	dst = append(dst, t.events...)
	clear(t.events)
	t.events = t.events[:0]
	return dst
}

// emitLocked queues an event of s.
func (t *Transport) emitLocked(s *session, e Event) {
	e.Peer, e.Session = s.peer.index, s.number
	t.queueLocked(e)
}

func (t *Transport) queueLocked(e Event) {
	t.events = append(t.events, e)
	if len(t.events) == 1 {
		signal(t.ready)
	}
}

// emit queues an event unless s is over, which is what keeps sessions in order.
func (t *Transport) emit(s *session, e Event) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !s.current() {
		e.Frame.Release()
		return false
	}
	if e.Kind == Frame {
		s.peer.unpolled[e.Lane] += max(len(e.Frame.B), minCharge)
	}
	t.emitLocked(s, e)
	return true
}

// awaitCredit waits until a frame of the given size may be read, and returns
// false if s ends first. The credit belongs to the peer, so reconnecting does
// not renew it.
func (t *Transport) awaitCredit(s *session, lane wire.Lane, size int) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	for s.current() {
		if used := s.peer.unpolled[lane]; used == 0 || max(size, minCharge) <= t.config.QueueBytes-used {
			return true
		}
		s.peer.credit.Wait()
	}
	return false
}
