package quic

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"time"

	quicgo "github.com/quic-go/quic-go"

	"github.com/mibft/mib/internal/ablation"
	"github.com/mibft/mib/wire"
)

const (
	defaultQueueBytes  = 4 << 20
	defaultWindowBytes = 24 << 20
	minWindowBytes     = 48 << 10
	largestFrame       = 1 << 30

	idleTimeout = 10 * time.Second
	keepAlive   = 2 * time.Second
	// Replicas start and change generations at slightly different times, so a
	// link that has been missing for less than this is no news.
	defaultGrace = 2 * time.Second
	// QUIC's least, which fits a hop of 1,280 bytes. Probes then find what the path takes.
	smallestPacket = 1200
	// A handshake may be silent for this long, and take twice as long in all.
	handshakeSilence = 8 * time.Second
)

// Peer is a member of the cluster, or an observer, which has no address.
type Peer struct {
	Address string // host:port, resolved again at each dial; if empty, the peer has to dial
	Key     ed25519.PublicKey
}

// Config describes one replica's end of its links.
type Config struct {
	Self    int
	Cluster [32]byte
	Key     ed25519.PrivateKey
	Peers   []Peer // by replica, this one included
	Listen  string // host:port of the UDP socket

	// Generation is the hash of the generation of members that the links belong
	// to. Only replicas of one generation link. Zero, or Cluster, means the first.
	Generation [32]byte
	// Answer, if not nil, answers the inquiries of anybody who knows Cluster,
	// with at most 8 MiB. It is called on any goroutine, and must not block.
	Answer func(question []byte) []byte

	// MaxFrame is the largest frame of each lane, in either direction.
	MaxFrame [wire.LaneCount]int
	// QueueBytes limits, for each peer and lane, both the frames waiting to be
	// sent and those waiting for Poll. One frame always fits. 0 means 4 MiB.
	QueueBytes int
	// WindowBytes limits what a peer may have sent that was not read yet. Up to a
	// quarter is kept for stripes. Each lane has a third of the rest, which should
	// be twice the bandwidth-delay product of the link. 0 means 24 MiB.
	WindowBytes int

	Logger *slog.Logger // nil is silent

	// Only tests set these.
	newestVersion         int
	unbatched             bool // batch-verify is off
	grace, goodbyeTimeout time.Duration
}

func (c Config) withDefaults() Config {
	c.QueueBytes = cmp.Or(c.QueueBytes, defaultQueueBytes)
	c.WindowBytes = cmp.Or(c.WindowBytes, defaultWindowBytes)
	c.newestVersion = cmp.Or(c.newestVersion, wire.NewestVersion)
	c.unbatched = c.unbatched || ablation.Off(ablation.BatchVerify)
	c.grace = cmp.Or(c.grace, defaultGrace)
	c.goodbyeTimeout = cmp.Or(c.goodbyeTimeout, defaultGoodbyeTimeout)
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	return c
}

// observes reports whether this replica is an observer, which nobody dials.
func (c Config) observes() bool { return c.Peers[c.Self].Address == "" }

func (c Config) validate() error {
	switch {
	case c.Self < 0 || c.Self >= len(c.Peers):
		return fmt.Errorf("replica %d is not among the %d peers", c.Self, len(c.Peers))
	case len(c.Key) != ed25519.PrivateKeySize || !c.Peers[c.Self].Key.Equal(c.Key.Public()):
		return fmt.Errorf("the secret key is not that of replica %d", c.Self)
	case c.QueueBytes < 0:
		return errors.New("QueueBytes is negative")
	case c.WindowBytes < minWindowBytes:
		return fmt.Errorf("WindowBytes is %d; the least is %d", c.WindowBytes, minWindowBytes)
	}
	for lane, size := range c.MaxFrame {
		if size < 1 || size > largestFrame {
			return fmt.Errorf("MaxFrame of lane %d is %d; it must be from 1 to %d", lane, size, largestFrame)
		}
	}
	return c.validatePeers()
}

func (c Config) validatePeers() error {
	owners := make(map[string]int, len(c.Peers))
	for i, p := range c.Peers {
		if len(p.Key) != ed25519.PublicKeySize {
			return fmt.Errorf("the key of replica %d has %d bytes, not %d", i, len(p.Key), ed25519.PublicKeySize)
		}
		if other, taken := owners[string(p.Key)]; taken {
			return fmt.Errorf("replicas %d and %d have the same key", other, i)
		}
		owners[string(p.Key)] = i
		if _, _, err := net.SplitHostPort(p.Address); err != nil && i != c.Self && p.Address != "" {
			return fmt.Errorf("the address %q of replica %d is not host:port", p.Address, i)
		}
	}
	return nil
}

// stripeCount is how many stripes a peer may send on.
func (c Config) stripeCount() int { return min(c.WindowBytes/4/stripeWindow, maxStripes) }

// libraryConfig returns the QUIC settings of a side that lets the other open
// the given number of streams.
func (c Config) libraryConfig(incomingStreams int64) *quicgo.Config {
	// Windows start at their cap: they cost memory only while data lies unread.
	laneWindow := uint64(c.WindowBytes-c.stripeCount()*stripeWindow) / uint64(wire.LaneCount)
	// The lanes' own windows bound memory. The shared one must never be the
	// limit, or unread bulk data could hold up votes.
	sharedWindow := 2 * uint64(c.WindowBytes)
	return &quicgo.Config{
		Versions:                       []quicgo.Version{quicgo.Version1},
		HandshakeIdleTimeout:           handshakeSilence,
		MaxIdleTimeout:                 idleTimeout,
		InitialPacketSize:              smallestPacket,
		KeepAlivePeriod:                keepAlive,
		InitialStreamReceiveWindow:     laneWindow,
		MaxStreamReceiveWindow:         laneWindow,
		InitialConnectionReceiveWindow: sharedWindow,
		MaxConnectionReceiveWindow:     sharedWindow,
		MaxIncomingStreams:             incomingStreams,
		MaxIncomingUniStreams:          noStreams,
	}
}

// noStreams is how quic-go spells a limit of zero.
const noStreams = -1
