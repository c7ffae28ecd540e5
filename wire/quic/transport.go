package quic

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	quicgo "github.com/quic-go/quic-go"
	"golang.org/x/time/rate"

	"github.com/mibft/mib/wire"
)

const (
	// Each session makes the caller send its state again, so a peer gets only so many.
	sessionsPerSecond   = 2
	sessionBurst        = 16
	maxUnpolledSessions = 64

	refusalLogInterval = 10 * time.Second
	peerLogInterval    = time.Minute
)

// Transport is one replica's links to all the others. Send and Flush belong to
// one goroutine; the other methods may be called from any.
type Transport struct {
	config    Config
	identity  *identity
	socket    net.PacketConn
	endpoint  *quicgo.Transport
	gate      *gate
	strangers *allowance // for the inquiries of all but peers
	peers     []*peer
	ready     chan struct{}

	unflushed []*outbox // owned by the sending goroutine

	refusals   atomic.Uint64
	refusalLog rate.Sometimes

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup // dialers, the acceptor, the watchdog, inquiries, readers and writers
	closing sync.WaitGroup // connections that are saying goodbye
	close   func() error

	mu       sync.Mutex
	events   []Event
	sessions uint64
}

// peer is what outlives the sessions with one replica.
type peer struct {
	index   int
	address string

	session        atomic.Pointer[session] // changed under Transport.mu
	throttledUntil atomic.Pointer[time.Time]
	sent, received atomic.Uint64
	inquiries      *allowance
	newSessions    *rate.Limiter
	stripeDials    *rate.Limiter
	complaints     rate.Sometimes
	twinLog        rate.Sometimes

	// Guarded by Transport.mu.
	unpolled         [wire.LaneCount]int
	unpolledSessions int
	credit           sync.Cond
	cancelDial       context.CancelFunc
	runs             runs
}

// PeerStats describes the link to one peer. Bytes are those of frames with their
// length prefixes, over all sessions.
type PeerStats struct {
	Connected     bool
	BytesSent     uint64
	BytesReceived uint64
	QueuedBytes   int
	RTT           time.Duration
	MinRTT        time.Duration // without any queueing
	Stripes       int           // further connections that carry shards to the peer
}

// Listen opens the socket and starts linking to the peers in the background.
func Listen(c Config) (*Transport, error) {
	c = c.withDefaults()
	if err := c.validate(); err != nil {
		return nil, fmt.Errorf("replica links: %w", err)
	}
	socket, err := openSocket(c.Listen, c.Logger)
	if err != nil {
		return nil, err
	}
	t, err := start(c, socket)
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	return t, nil
}

func start(c Config, socket net.PacketConn) (*Transport, error) {
	id, err := newIdentity(c)
	if err != nil {
		return nil, err
	}
	key, err := resetKey(c)
	if err != nil {
		return nil, err
	}
	t := newTransport(c, id, socket)
	t.endpoint = &quicgo.Transport{
		Conn:                socket,
		StatelessResetKey:   key,
		VerifySourceAddress: t.gate.crowded,
		ConnContext:         t.beginHandshake,
	}
	listener, err := t.endpoint.Listen(id.serverTLS(c, t.logRefusal), c.libraryConfig(noStreams))
	if err != nil {
		t.stop()
		return nil, fmt.Errorf("starting QUIC on %s: %w", c.Listen, err)
	}
	t.running.Go(func() { t.acceptAll(listener) })
	t.running.Go(t.watchAll)
	for _, p := range t.peers {
		if p.index != c.Self && p.address != "" {
			t.running.Go(func() { t.keepLinked(p) })
		}
	}
	return t, nil
}

func newTransport(c Config, id *identity, socket net.PacketConn) *Transport {
	t := &Transport{
		config:     c,
		identity:   id,
		socket:     socket,
		strangers:  newAllowance(),
		gate:       newGate(len(c.Peers)),
		ready:      make(chan struct{}, 1),
		refusalLog: rate.Sometimes{Interval: refusalLogInterval},
	}
	t.ctx, t.stop = context.WithCancel(context.Background())
	t.close = sync.OnceValue(t.shutDown)
	for i, member := range c.Peers {
		t.peers = append(t.peers, &peer{
			index:       i,
			address:     member.Address,
			inquiries:   newAllowance(),
			newSessions: rate.NewLimiter(sessionsPerSecond, sessionBurst),
			stripeDials: rate.NewLimiter(stripeDialsPerSecond, maxStripes),
			complaints:  rate.Sometimes{Interval: peerLogInterval},
			twinLog:     rate.Sometimes{Interval: peerLogInterval},
			credit:      sync.Cond{L: &t.mu},
		})
	}
	return t
}

// Send copies the frame head||body into the lane's queue and never blocks. It
// returns false if the session is over, or if the queue is full, in which case a
// Writable follows. A frame above MaxFrame is the caller's bug: it is logged and
// refused.
func (t *Transport) Send(peer int, session uint64, lane wire.Lane, head, body []byte) bool {
	s := t.peers[peer].session.Load()
	if s == nil || s.number != session {
		return false
	}
	if size, limit := len(head)+len(body), t.config.MaxFrame[lane]; size > limit {
		t.config.Logger.Error("not sending a frame above the lane's limit", "lane", lane, "bytes", size, "limit", limit)
		return false
	}
	out := s.outboxes[lane]
	if !out.push(head, body) {
		return false
	}
	if !out.unflushed {
		out.unflushed = true
		t.unflushed = append(t.unflushed, out)
	}
	return true
}

// Flush wakes the writers for all that Send has queued.
func (t *Transport) Flush() {
	for _, out := range t.unflushed {
		out.unflushed = false
		signal(out.wake)
	}
	clear(t.unflushed)
	t.unflushed = t.unflushed[:0]
}

// Throttle stops reading from a peer for at least d, also if it reconnects. A
// frame that is being read still arrives.
func (t *Transport) Throttle(peer int, d time.Duration) {
	until := time.Now().Add(d)
	throttled := &t.peers[peer].throttledUntil
	for {
		old := throttled.Load()
		if old != nil && old.After(until) || throttled.CompareAndSwap(old, &until) {
			return
		}
	}
}

// Reconnect ends the session with a peer, if there is one. A new one follows.
func (t *Transport) Reconnect(peer int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if s := t.peers[peer].session.Load(); s != nil {
		t.endLocked(s, errReconnect)
	}
}

var errReconnect = errors.New("reconnecting, to be sent the open epochs again")

// Stats describes the link to a peer.
func (t *Transport) Stats(peer int) PeerStats {
	p := t.peers[peer]
	stats := PeerStats{BytesSent: p.sent.Load(), BytesReceived: p.received.Load()}
	if s := p.session.Load(); s != nil {
		stats.Connected = true
		measured := s.conn.ConnectionStats()
		stats.RTT, stats.MinRTT = measured.SmoothedRTT, measured.MinRTT
		stats.Stripes = int(s.stripes.granted.Load())
		for _, out := range s.outboxes {
			stats.QueuedBytes += out.size()
		}
	}
	return stats
}
