package quic

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"time"

	quicgo "github.com/quic-go/quic-go"

	"github.com/mibft/mib/wire"
)

const (
	minBackoff = 20 * time.Millisecond
	maxBackoff = 500 * time.Millisecond
	// The higher index waits this much longer, so that the two rarely dial at once.
	higherWaits = 250 * time.Millisecond
	// A session that lasted this long resets the backoff.
	healthySession = time.Second
)

var errNoAnswer = errors.New("no answer; is it running, and is its UDP port reachable?")

// keepLinked dials p whenever there is no session with it. The first dial leaves
// at once, so a pair is linked as soon as the later of the two has started.
func (t *Transport) keepLinked(p *peer) {
	var backoff time.Duration
	missingSince := time.Now()
	for attempt := 0; attempt == 0 || t.pause(p, backoff); attempt++ {
		if err := t.dial(p, attempt); err != nil && p.session.Load() == nil && time.Since(missingSince) >= t.config.grace {
			t.complain(p, err)
		}
		backoff = min(max(2*backoff, minBackoff), maxBackoff)
		linked := time.Now()
		for s := p.session.Load(); s != nil; s = p.session.Load() {
			<-s.ended
		}
		if time.Since(linked) >= healthySession {
			backoff, missingSince = 0, time.Now()
		}
	}
}

func (t *Transport) complain(p *peer, why error) {
	if t.ctx.Err() != nil {
		return
	}
	level := slog.LevelWarn
	if t.config.observes() { // members admit it only while they need it
		level = slog.LevelInfo
	}
	p.complaints.Do(func() {
		t.config.Logger.Log(t.ctx, level, "cannot link to a replica; still trying",
			"peer", p.index, "address", p.address, "cause", printable(explainDial(why)))
	})
}

// pause waits before a dial, and returns false once the transport is closed.
func (t *Transport) pause(p *peer, backoff time.Duration) bool {
	wait := backoff - rand.N(backoff/2+1)
	if t.config.Self > p.index && !t.config.observes() {
		wait += higherWaits
	}
	select {
	case <-time.After(wait):
		return t.ctx.Err() == nil
	case <-t.ctx.Done():
		return false
	}
}

// dial makes one attempt, which a connection from the peer cuts short.
func (t *Transport) dial(p *peer, attempt int) error {
	ctx, cancel := context.WithTimeout(t.ctx, 3*handshakeSilence)
	defer cancel()
	t.setDialling(p, cancel)
	defer t.setDialling(p, nil)
	if p.session.Load() != nil {
		return nil
	}
	return t.connect(ctx, p, attempt)
}

func (t *Transport) setDialling(p *peer, cancel context.CancelFunc) {
	t.mu.Lock()
	defer t.mu.Unlock()
	p.cancelDial = cancel
}

func (t *Transport) connect(ctx context.Context, p *peer, attempt int) error {
	address, err := t.resolve(ctx, p.address, attempt)
	if err != nil {
		return err
	}
	began := time.Now()
	conn, err := t.endpoint.Dial(ctx, address, t.identity.clientTLS(p.index), t.config.libraryConfig(int64(wire.LaneCount)))
	if _, silent := errors.AsType[*quicgo.IdleTimeoutError](err); silent {
		return errNoAnswer
	} else if err != nil {
		return err
	}
	s := t.newSession(p, conn, true, began)
	// The listener may have taken this connection by now, so it is seen through even
	// if another has arrived: dropping it could leave the pair with neither.
	if err := s.acceptLanes(t.ctx); err != nil {
		t.hangUp(conn, errNoLanes)
		return err
	}
	if err := t.begin(s); err != nil {
		return err
	}
	t.serve(s)
	return nil
}

// resolve returns an address that the socket can reach; successive attempts go
// through all that the name has.
func (t *Transport) resolve(ctx context.Context, address string, attempt int) (*net.UDPAddr, error) {
	if literal, err := netip.ParseAddrPort(address); err == nil {
		return net.UDPAddrFromAddrPort(literal), nil
	}
	host, service, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	port, err := net.DefaultResolver.LookupPort(ctx, "udp", service)
	if err != nil {
		return nil, err
	}
	family := "ip"
	if local := t.socket.LocalAddr().(*net.UDPAddr).IP; local.To4() != nil {
		family = "ip4"
	} else if !local.IsUnspecified() {
		family = "ip6"
	}
	found, err := net.DefaultResolver.LookupNetIP(ctx, family, host)
	if err != nil {
		return nil, err
	}
	return net.UDPAddrFromAddrPort(netip.AddrPortFrom(found[attempt%len(found)].Unmap(), uint16(port))), nil
}

// acceptLanes waits for the listener's streams. In TLS 1.3 the dialer finishes
// first, so they are its only sign of having been accepted.
func (s *session) acceptLanes(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 2*handshakeSilence)
	defer cancel()
	// Reading a stream takes no context.
	stop := context.AfterFunc(ctx, func() { _ = s.conn.CloseWithError(codeClosed, errNoLanes.Error()) })
	defer stop()
	for lane := range wire.LaneCount {
		stream, err := s.conn.AcceptStream(ctx)
		if err != nil {
			return err
		}
		var name [1]byte
		if _, err := io.ReadFull(stream, name[:]); err != nil {
			return err
		}
		if name[0] != byte(lane) {
			return fmt.Errorf("it opened lane %d where lane %d was due", name[0], lane)
		}
		s.streams[lane] = stream
	}
	return nil
}
