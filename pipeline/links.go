package pipeline

import (
	"context"
	"log/slog"
	"time"

	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
	"github.com/mibft/mib/wire/quic"
)

// links joins the core to the transport.
type links struct {
	transport *quic.Transport
	// The connection that the core knows of, by peer. What it sends before it
	// has heard of a newer one must not go out on that.
	sessions []uint64
	events   []quic.Event
	founder  *founder
	listener listener // nil unless the replica misbehaves

	log      *slog.Logger
	loggedAt []time.Time // by peer
}

func newLinks(n int, log *slog.Logger) *links {
	return &links{sessions: make([]uint64, n), log: log, loggedAt: make([]time.Time, n)}
}

func (l *links) listen(c Config, b budget, maxFrame [wire.LaneCount]int) (err error) {
	cluster := c.Replica.Cluster
	peers := make([]quic.Peer, cluster.N)
	for i := range peers {
		peers[i] = quic.Peer{Address: cluster.Members[i].Address, Key: cluster.Keys.Signing[i]}
	}
	setStage(labelNetwork) // for the transport's goroutines to inherit
	defer setStage(labelNone)
	l.transport, err = quic.Listen(quic.Config{
		Self: c.Replica.Index, Cluster: cluster.ID, Key: c.Replica.Secret.Signing, Peers: peers, Listen: c.Replica.Listen,
		MaxFrame: maxFrame, QueueBytes: b.linkQueue, WindowBytes: b.linkWindow, Logger: c.Logger,
	})
	return err
}

// Send implements core.Network.
func (l *links) Send(peer int, lane wire.Lane, head, body []byte) bool {
	return l.transport.Send(peer, l.sessions[peer], lane, head, body)
}

// deliver passes the transport's waiting events to the core.
func (l *links) deliver(c *core.Core, h core.Host) {
	l.events = l.transport.Poll(l.events[:0])
	for i := range l.events {
		if l.founder.observe(&l.events[i]) {
			continue
		}
		switch e := &l.events[i]; e.Kind {
		case quic.Connected:
			l.sessions[e.Peer] = e.Session
			c.Connected(e.Peer, e.Version)
			l.log.Debug("peer connected", "peer", e.Peer, "wire_version", e.Version)
			if e.Twin {
				h.Accuse(protocol.Fault{Replica: e.Peer, Kind: protocol.Twin})
			}
		case quic.Disconnected:
			c.Disconnected(e.Peer)
			l.logLoss(e)
		case quic.Frame:
			if l.listener != nil {
				l.listener.Overhear(e.Peer, e.Frame.B)
			}
			c.Receive(e.Peer, e.Frame)
		case quic.Writable:
			c.Writable(e.Peer)
		case quic.Violation:
			h.Accuse(protocol.Fault{Replica: e.Peer, Kind: protocol.Malformed})
		}
	}
	clear(l.events)
	l.founder.flush(l)
}

func (l *links) logLoss(e *quic.Event) {
	level := slog.LevelDebug
	// Two replicas that dial each other at once replace a connection, which is no news.
	if !l.transport.Stats(e.Peer).Connected && time.Since(l.loggedAt[e.Peer]) >= logGap {
		level, l.loggedAt[e.Peer] = slog.LevelInfo, time.Now()
	}
	l.log.Log(context.Background(), level, "peer disconnected", "peer", e.Peer, "cause", e.Err)
}

func (l *links) close() {
	if l.transport != nil {
		_ = l.transport.Close() // nothing is lost with a link
	}
}
