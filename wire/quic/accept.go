package quic

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	quicgo "github.com/quic-go/quic-go"
	"golang.org/x/time/rate"

	"github.com/mibft/mib/wire"
)

const (
	spareHandshakes     = 64 // at once, beyond two for each peer
	handshakesPerSecond = 100
)

var errTooManyHandshakes = errors.New("too many handshakes at once")

// gate bounds the memory and CPU that anyone can spend before proving a key.
// Strangers who fill it cannot cut a replica off, since its own dials bypass it.
type gate struct {
	limit   int64
	pending atomic.Int64
	starts  *rate.Limiter
}

// The keys of what the context of an incoming connection holds.
type (
	leaveKey struct{}
	beganKey struct{}
)

func newGate(peers int) *gate {
	limit := 2*peers + spareHandshakes
	return &gate{limit: int64(limit), starts: rate.NewLimiter(handshakesPerSecond, limit)}
}

// crowded makes callers prove their address first, so that forged packets take
// at most half of the places.
func (g *gate) crowded(net.Addr) bool {
	return g.pending.Load() >= g.limit/2 || g.starts.Tokens() < float64(g.limit/2)
}

// enter takes a place until leave is called or ctx ends.
func (g *gate) enter(ctx context.Context) (context.Context, error) {
	if g.pending.Add(1) > g.limit || !g.starts.Allow() {
		g.pending.Add(-1)
		return nil, errTooManyHandshakes
	}
	leave := sync.OnceFunc(func() { g.pending.Add(-1) })
	context.AfterFunc(ctx, leave)
	return context.WithValue(ctx, leaveKey{}, leave), nil
}

func (g *gate) leave(ctx context.Context) { ctx.Value(leaveKey{}).(func())() }

func (t *Transport) beginHandshake(ctx context.Context, client *quicgo.ClientInfo) (context.Context, error) {
	ctx, err := t.gate.enter(ctx)
	if err != nil {
		t.logRefusal(client.RemoteAddr.String(), err)
		return nil, err
	}
	return context.WithValue(ctx, beganKey{}, time.Now()), nil
}

func (t *Transport) logRefusal(from string, why error) {
	t.refusals.Add(1)
	if errors.Is(why, errOtherGeneration) || errors.Is(why, errNoInquiries) {
		// Both are usual while the members change. If it lasts, the dialers say so.
		t.config.Logger.Debug("refused a connection", "from", from, "cause", why)
		return
	}
	t.refusalLog.Do(func() {
		t.config.Logger.Warn("refused a connection", "from", from, "cause", why, "refused_so_far", t.refusals.Load())
	})
}

func (t *Transport) acceptAll(listener *quicgo.Listener) {
	for {
		conn, err := listener.Accept(t.ctx)
		if err != nil {
			if t.ctx.Err() == nil {
				t.config.Logger.Error("the replica's UDP socket failed; restart the replica", "cause", err)
			}
			return
		}
		t.gate.leave(conn.Context())
		t.accept(conn)
	}
}

func (t *Transport) accept(conn *quicgo.Conn) {
	state := conn.ConnectionState().TLS
	if question, asks := questionIn(state.NegotiatedProtocol, t.config.Cluster); asks {
		t.running.Go(func() { t.answer(conn, question) })
		return
	}
	replica, err := t.identity.replicaOf(state)
	if err != nil {
		t.hangUp(conn, err)
		return
	}
	if isStripeName(state.NegotiatedProtocol, t.config.Cluster) {
		t.acceptStripe(t.peers[replica], conn)
		return
	}
	s := t.newSession(t.peers[replica], conn, false, conn.Context().Value(beganKey{}).(time.Time))
	if err := t.begin(s); err != nil {
		if errors.Is(err, errTooFrequent) {
			t.logRefusal(conn.RemoteAddr().String(), err)
		}
		return
	}
	if err := s.openLanes(); err != nil {
		t.end(s, 0, err)
		return
	}
	t.serve(s)
}

// openLanes never blocks, so no peer can hold up the accepting of others.
func (s *session) openLanes() error {
	for lane := range wire.LaneCount {
		stream, err := s.conn.OpenStream()
		if err != nil {
			return err
		}
		if err := stream.TryWriteAll([]byte{byte(lane)}); err != nil {
			return err
		}
		s.streams[lane] = stream
	}
	return nil
}
