package pipeline

import (
	"bytes"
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

	measuredAt time.Duration

	log      *slog.Logger
	loggedAt []time.Time // by peer
}

// listen starts every link afresh.
func (r *Replica) listen() error {
	l, s := r.links, &r.seat
	var peers []quic.Peer
	for _, key := range s.peerKeys() {
		peers = append(peers, quic.Peer{Key: key})
	}
	for i, address := range s.Addresses {
		peers[i].Address = address
		l.founder.observe(&quic.Event{Kind: quic.Disconnected, Peer: i})
	}
	l.sessions, l.loggedAt = make([]uint64, len(peers)), make([]time.Time, len(peers))
	setStage(labelNetwork) // for the transport's goroutines to inherit
	defer setStage(labelNone)
	var err error
	l.transport, err = quic.Listen(quic.Config{
		Self: s.Self, Cluster: s.cluster.ID, Generation: s.Chain.Latest().Hash(), Key: s.Identity, Peers: peers, Listen: r.config.Replica.Listen,
		MaxFrame: r.core.MaxFrames(), QueueBytes: s.budget.linkQueue, WindowBytes: s.budget.linkWindow, Answer: r.answerInquiry, Logger: r.log,
	})
	return err
}

func (l *links) stats(peer int) (s quic.PeerStats) {
	if l.transport != nil {
		s = l.transport.Stats(peer)
	}
	return s
}

// answered passes on the end of an inquiry.
func answered(c *core.Core, e *quic.Event) {
	var answer []byte
	if e.Frame != nil {
		answer = bytes.Clone(e.Frame.B)
		e.Frame.Release()
	}
	c.Answered(e.Peer, e.Key, answer)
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
		case quic.Answered:
			answered(c, e)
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
