package quic

import (
	"bytes"
	"crypto/ed25519"
	"log/slog"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mibft/mib/wire"
)

const patience = 60 * time.Second

func testKey(seed int) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{byte(seed)}, ed25519.SeedSize))
}

// freeAddress has a port below the ephemeral range, so that nothing takes it by
// chance while its replica is down.
func freeAddress(t *testing.T, host string) string {
	t.Helper()
	var err error
	for range 100 {
		var conn *net.UDPConn
		if conn, err = net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(host), Port: 10000 + rand.N(20000)}); err == nil {
			t.Cleanup(func() { _ = conn.Close() })
			held.Store(conn.LocalAddr().String(), conn)
			return conn.LocalAddr().String()
		}
	}
	t.Skipf("no UDP port on %s: %v", host, err)
	return ""
}

// held maps an address to the socket that reserves it until its replica starts.
var held sync.Map

func release(address string) {
	if conn, ok := held.LoadAndDelete(address); ok {
		_ = conn.(*net.UDPConn).Close()
	}
}

func clusterOn(t *testing.T, host string, n int) []Config {
	t.Helper()
	peers := make([]Peer, n)
	for i := range peers {
		peers[i] = Peer{Address: freeAddress(t, host), Key: testKey(i).Public().(ed25519.PublicKey)}
	}
	configs := make([]Config, n)
	for i := range configs {
		configs[i] = Config{
			Self: i, Cluster: [32]byte{1}, Key: testKey(i), Peers: slices.Clone(peers), Listen: peers[i].Address,
			MaxFrame: [wire.LaneCount]int{64 << 10, 1 << 20, 1 << 20}, QueueBytes: 128 << 10, WindowBytes: 384 << 10,
			grace: time.Nanosecond,
		}
	}
	return configs
}

func cluster(t *testing.T, n int) []Config { return clusterOn(t, "127.0.0.1", n) }

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) count(phrase string) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return strings.Count(b.text.String(), phrase)
}

// node is a transport whose every polled event is checked against the order of sessions.
type node struct {
	*Transport
	t       *testing.T
	log     logBuffer
	session map[int]uint64 // 0 while disconnected
	newest  uint64
	seen    map[EventKind][]Event
}

func startNode(t *testing.T, c Config) *node {
	t.Helper()
	n := &node{t: t, session: map[int]uint64{}, seen: map[EventKind][]Event{}}
	c.Logger = slog.New(slog.NewTextHandler(&n.log, nil))
	release(c.Listen)
	var err error
	if n.Transport, err = Listen(c); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = n.Close() }) // fails after kill
	return n
}

// kill stops the node without a word to its peers.
func (n *node) kill() {
	_ = n.socket.Close()
	_ = n.Close()
}

func (n *node) poll() {
	n.t.Helper()
	for _, e := range n.Poll(nil) {
		switch open := n.session[e.Peer]; {
		case e.Kind == Answered:
		case e.Kind == Connected && open == 0 && e.Session > n.newest:
			n.session[e.Peer], n.newest = e.Session, e.Session
		case e.Kind == Connected || e.Session != open:
			n.t.Fatalf("%v of session %d while session %d is open", e.Kind, e.Session, open)
		case e.Kind == Disconnected:
			n.session[e.Peer] = 0
		}
		n.seen[e.Kind] = append(n.seen[e.Kind], e)
	}
}

func (n *node) send(peer int, lane wire.Lane, body []byte) bool {
	defer n.Flush()
	return n.Send(peer, n.session[peer], lane, nil, body)
}

// await polls the nodes until done.
func await(t *testing.T, what string, done func() bool, nodes ...*node) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(time.Millisecond) {
		for _, n := range nodes {
			n.poll()
		}
		if done() {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// link waits until each pair agrees on one connection.
func link(t *testing.T, nodes ...*node) {
	t.Helper()
	var since time.Time
	var sessions uint64
	await(t, "all links", func() bool {
		var sum uint64
		for _, a := range nodes {
			sum += a.newest
			for _, b := range nodes {
				if a != b && (!sameConnection(a, b) || a.dialling(b)) {
					since = time.Time{}
					return false
				}
			}
		}
		if since.IsZero() || sum != sessions {
			since, sessions = time.Now(), sum
		}
		return time.Since(since) > 20*time.Millisecond
	}, nodes...)
}

// dialling reports whether a dial is under way, which could still replace the session.
func (n *node) dialling(other *node) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.peers[other.config.Self].cancelDial != nil
}

func sameConnection(a, b *node) bool {
	secret := func(n *node, peer int) []byte {
		s := n.peers[peer].session.Load()
		if s == nil || s.number != n.session[peer] {
			return nil
		}
		state := s.conn.ConnectionState().TLS
		secret, _ := state.ExportKeyingMaterial("test", nil, 16)
		return secret
	}
	ours := secret(a, b.config.Self)
	return ours != nil && bytes.Equal(ours, secret(b, a.config.Self))
}

// linked starts the replicas, the highest first, and waits for their links.
func linked(t *testing.T, configs []Config) []*node {
	t.Helper()
	nodes := make([]*node, len(configs))
	for i, c := range slices.Backward(configs) {
		nodes[i] = startNode(t, c)
	}
	link(t, nodes...)
	return nodes
}

// exchange sends a frame from a to b, again in each new session, until it arrives.
func exchange(t *testing.T, a, b *node, lane wire.Lane, text string) {
	t.Helper()
	var sentIn uint64
	from, to := a.config.Self, b.config.Self
	await(t, "the frame "+text, func() bool {
		if a.session[to] != sentIn && a.send(to, lane, []byte(text)) {
			sentIn = a.session[to]
		}
		return slices.ContainsFunc(b.seen[Frame], func(e Event) bool {
			return e.Peer == from && e.Lane == lane && string(e.Frame.B) == text
		})
	}, a, b)
}
