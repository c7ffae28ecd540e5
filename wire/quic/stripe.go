package quic

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"sync/atomic"

	quicgo "github.com/quic-go/quic-go"

	"github.com/mibft/mib/wire"
)

// A stripe is a further connection of a session, which carries pieces of the lane
// of shards in one direction. Reno takes every loss for congestion, so on a long,
// lossy path one connection stays far below what the path can carry.
//
// The sender asks for a stripe, and the receiver dials it: only a dialer knows
// what a connection is for when it chooses its receive window.
const (
	stripedLane = wire.LaneShards

	firstVersionWithStripes = 2

	maxStripes   = 15 // of a session, in each direction
	stripeWindow = 256 << 10
	// Reno grows to twice what is in flight. A receiver that lets it grow further
	// has granted more than stripeWindow, and could pin that much of the sender's memory.
	maxStripeCongestionWindow = 5 * stripeWindow / 2
	// Dials to one peer, over all sessions, after a burst of maxStripes.
	stripeDialsPerSecond = 1
)

var (
	errUnwantedStripe = errors.New("no session has asked for this stripe")
	errOtherProcess   = errors.New("another process than the session's answers")
)

// stripes is what a session knows of its stripes.
type stripes struct {
	name string // their ALPN name, which no other session has

	// The sending end.
	cutter  *cutter
	demand  demand       // owned by the watchdog
	wanted  atomic.Int32 // asked for so far
	granted atomic.Int32 // accepted so far; changed under Transport.mu

	// The receiving end.
	joiner *joiner
	asked  int // owned by the reader of votes
}

// askForStripes is called by the watchdog at each look.
func (s *session) askForStripes(path quicgo.ConnectionStats) {
	st := &s.stripes
	wanted := st.wanted.Load()
	if wanted > st.granted.Load() {
		return
	}
	s.wantStripes(st.demand.look(int(wanted), s.outboxes[stripedLane].size() > 0, path))
}

func (s *session) wantStripes(more int) {
	s.stripes.wanted.Add(int32(more))
	for range more {
		s.outboxes[wire.LaneVotes].pushMark(wantStripe)
	}
}

// grantStripe answers a peer's request. One that the windows have no room for is ignored.
func (t *Transport) grantStripe(s *session) error {
	if s.stripes.asked++; s.stripes.asked > maxStripes {
		return fmt.Errorf("%w: it asked for more than %d stripes", errBadMark, maxStripes)
	}
	if s.stripes.asked <= t.config.stripeCount() {
		t.running.Go(func() { t.receiveStripe(s) })
	}
	return nil
}

// receiveStripe dials until it has a stripe or the session is over, and then reads it.
func (t *Transport) receiveStripe(s *session) {
	for s.awaitStripeDial() {
		conn, stream, err := t.dialStripe(s)
		if err != nil {
			t.config.Logger.Debug("could not add a connection to a link", "peer", s.peer.index, "cause", printable(err))
			continue
		}
		t.running.Go(func() { t.end(s, stripedLane, s.stripes.joiner.collect(stream)) })
		t.tie(s, conn)
		return
	}
}

// awaitStripeDial returns false if s ends first.
func (s *session) awaitStripeDial() bool {
	return s.peer.stripeDials.Wait(s.conn.Context()) == nil && s.current()
}

// dialStripe calls the address that the session has proved, so it also reaches an
// observer. The stream appears with its first piece.
func (t *Transport) dialStripe(s *session) (*quicgo.Conn, *quicgo.ReceiveStream, error) {
	identity := t.identity.tlsConfig(func(state tls.ConnectionState) error {
		if replica, err := t.identity.replicaOf(state); err != nil || replica != s.peer.index || runOf(state) != s.run {
			return errOtherProcess
		}
		return nil
	})
	identity.NextProtos = []string{s.stripes.name}
	settings := t.config.libraryConfig(noStreams)
	settings.MaxIncomingUniStreams = 1
	settings.InitialStreamReceiveWindow, settings.MaxStreamReceiveWindow = stripeWindow, stripeWindow
	conn, err := t.endpoint.Dial(s.conn.Context(), s.conn.RemoteAddr(), identity, settings)
	if err != nil {
		return nil, nil, err
	}
	stream, err := conn.AcceptUniStream(s.conn.Context())
	if err != nil {
		t.hangUp(conn, err)
		return nil, nil, err
	}
	return conn, stream, nil
}

// acceptStripe takes a connection from p, if p's session has asked for it.
func (t *Transport) acceptStripe(p *peer, conn *quicgo.Conn) {
	state := conn.ConnectionState().TLS
	t.mu.Lock()
	defer t.mu.Unlock()
	s := p.session.Load()
	if s == nil || s.stripes.name != state.NegotiatedProtocol || s.run != runOf(state) || s.stripes.granted.Load() >= s.stripes.wanted.Load() {
		t.hangUp(conn, errUnwantedStripe)
		return
	}
	s.stripes.granted.Add(1)
	t.running.Go(func() { t.tie(s, conn) })
	t.running.Go(func() {
		if err := s.sendStripe(conn); err != nil {
			t.end(s, stripedLane, err)
		}
	})
}

// sendStripe returns nil if it gives up a stripe that has lost nothing.
func (s *session) sendStripe(conn *quicgo.Conn) error {
	stream, err := conn.OpenUniStream()
	if err != nil {
		return err
	}
	return s.stripes.cutter.carry(stream, func() bool { return conn.ConnectionStats().CongestionWindow <= maxStripeCongestionWindow })
}

// tie waits for the end of a session or of its stripe, and ends the other.
func (t *Transport) tie(s *session, stripe *quicgo.Conn) {
	select {
	case <-s.ended:
	case <-stripe.Context().Done():
		t.end(s, stripedLane, context.Cause(stripe.Context()))
	}
	t.hangUp(stripe, s.cause)
}
