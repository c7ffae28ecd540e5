package quic

import (
	"errors"
	"fmt"
	"io"
	"time"

	quicgo "github.com/quic-go/quic-go"

	"github.com/mibft/mib/wire"
)

// Codes of CONNECTION_CLOSE.
const (
	codeClosed quicgo.ApplicationErrorCode = iota
	codeDuplicate
	codeRefused
	codeViolation
)

var (
	errClosed      = errors.New("the replica is stopping")
	errReplaced    = errors.New("a newer connection replaced this one")
	errDuplicate   = errors.New("the pair already has a connection")
	errTooFrequent = errors.New("too many new connections of this pair")
	errNoLanes     = errors.New("the lanes did not open")
	errLaneClosed  = errors.New("the peer closed a lane")
)

// session is one connection to a peer, and its stripes.
type session struct {
	peer      *peer
	conn      *quicgo.Conn
	run       string // names the peer's process
	preferred bool   // the lower index dialled it
	twin      bool   // its handshake proved that another process has the peer's key
	version   int
	number    uint64
	streams   [wire.LaneCount]*quicgo.Stream
	outboxes  [wire.LaneCount]*outbox
	watch     watch
	stripes   stripes
	ended     chan struct{}
	cause     error // set before ended is closed
}

// newSession takes a connection whose handshake started no earlier than began.
func (t *Transport) newSession(p *peer, conn *quicgo.Conn, dialled bool, began time.Time) *session {
	state := conn.ConnectionState().TLS
	s := &session{
		peer:      p,
		conn:      conn,
		run:       runOf(state),
		version:   versionOf(state.NegotiatedProtocol),
		preferred: dialled == (t.config.Self < p.index),
		ended:     make(chan struct{}),
	}
	for lane := range s.outboxes {
		s.outboxes[lane] = newOutbox(t.config.QueueBytes)
	}
	s.stripes.name, s.stripes.cutter, s.stripes.joiner = stripeName(t.config.Cluster, state), newCutter(s.ended), newJoiner(s.ended)
	t.lookForTwin(s, began)
	return s
}

func (s *session) current() bool { return s.peer.session.Load() == s }

// begin makes s the peer's session, or closes it and says why not.
func (t *Transport) begin(s *session) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	p, old := s.peer, s.peer.session.Load()
	if err := t.admitLocked(s, old); err != nil {
		t.hangUp(s.conn, err)
		return err
	}
	if old != nil {
		t.endLocked(old, errReplaced)
	}
	t.sessions++
	s.number = t.sessions
	p.session.Store(s)
	p.unpolledSessions++
	if p.cancelDial != nil {
		p.cancelDial()
	}
	t.emitLocked(s, Event{Kind: Connected, Version: s.version, Twin: s.twin})
	return nil
}

func (t *Transport) admitLocked(s, old *session) error {
	switch {
	case t.ctx.Err() != nil:
		return errClosed
	// Two processes that dial each other at once must keep the same connection,
	// whichever of the two each sees first.
	case old != nil && old.run == s.run && old.preferred && !s.preferred:
		return errDuplicate
	case s.peer.unpolledSessions >= maxUnpolledSessions || !s.peer.newSessions.Allow():
		return errTooFrequent
	}
	return nil
}

// serve starts the readers and writers of a session that has its streams.
func (t *Transport) serve(s *session) {
	for lane := range wire.LaneCount {
		s.streams[lane].SetPriority(int8(lane), false)
		t.running.Go(func() { t.end(s, lane, t.readLane(s, lane)) })
		t.running.Go(func() { t.end(s, lane, t.writeLane(s, lane)) })
	}
}

// end finishes s because one of its lanes failed. Only the first call counts.
func (t *Transport) end(s *session, lane wire.Lane, cause error) {
	if _, reset := errors.AsType[*quicgo.StreamError](cause); reset || errors.Is(cause, io.EOF) || errors.Is(cause, io.ErrUnexpectedEOF) {
		cause = errLaneClosed
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if !s.current() {
		return
	}
	if isViolation(cause) {
		t.emitLocked(s, Event{Kind: Violation, Lane: lane, Err: cause})
	}
	t.endLocked(s, cause)
}

func (t *Transport) endLocked(s *session, cause error) {
	s.peer.session.Store(nil)
	s.peer.credit.Broadcast()
	s.cause = cause
	close(s.ended)
	for _, o := range s.outboxes {
		o.close()
	}
	t.emitLocked(s, Event{Kind: Disconnected, Err: printable(cause)})
	t.hangUp(s.conn, cause)
}

func isViolation(err error) bool {
	return errors.Is(err, errFrameTooLarge) || errors.Is(err, errLaneClosed) || errors.Is(err, errBadMark) || errors.Is(err, errBadPiece)
}

// hangUp closes a connection in the background, because that waits for the socket.
func (t *Transport) hangUp(conn *quicgo.Conn, cause error) {
	code, reason := codeClosed, cause.Error()
	switch {
	case errors.Is(cause, errDuplicate) || errors.Is(cause, errReplaced):
		code = codeDuplicate
	case errors.Is(cause, errTooFrequent) || errors.Is(cause, errUnwantedStripe):
		code = codeRefused
	case isViolation(cause):
		code = codeViolation
	}
	t.closing.Go(func() { _ = conn.CloseWithError(code, reason) }) // it never fails
}

// printableError is an error whose text may come from a peer.
type printableError struct{ cause error }

func printable(err error) error { return printableError{err} }

func (e printableError) Unwrap() error { return e.cause }

// Error is the cause's text, cut short and with control characters escaped.
func (e printableError) Error() string {
	quoted := fmt.Sprintf("%.300q", e.cause.Error())
	return quoted[1 : len(quoted)-1]
}
