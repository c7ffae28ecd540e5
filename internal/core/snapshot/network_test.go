package snapshot_test

import (
	"bytes"
	"io"
	"log/slog"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/zeebo/blake3"

	"github.com/mibft/mib/internal/core/snapshot"
	"github.com/mibft/mib/internal/snapshots"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

const (
	chunkSize  = 64
	stateBytes = 20*chunkSize + 5
)

const nodes = 6

// A network runs machines over real folders in memory. Messages and jobs take no time, in a random order.
type network struct {
	t      *testing.T
	random *rand.Rand
	now    time.Duration
	nodes  []*node
	events []func()
	// The members of each generation are the first so many nodes, and the rest observe. Generation g has the height g+1.
	generations []protocol.Quorum
	// tamper may change a message, and drops it by returning false.
	tamper func(from, to int, m *wire.Message) bool
}

type node struct {
	*network
	id      int
	disk    *vfs.MemFS
	service *snapshots.Service
	machine *snapshot.Machine
	first   uint64 // where its ledger begins
	wakeAt  time.Duration
	accused protocol.Set
	checked int // signatures
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newNetwork(t *testing.T) *network { return newNetworkOf(t, protocol.Quorum{N: nodes, F: 1}) }

func newNetworkOf(t *testing.T, members protocol.Quorum) *network {
	w := &network{t: t, random: rand.New(rand.NewPCG(1, 2)), now: time.Second, tamper: func(int, int, *wire.Message) bool { return true }}
	w.generations = []protocol.Quorum{members}
	for id := range nodes {
		w.nodes = append(w.nodes, &node{network: w, id: id, disk: vfs.NewMem()})
		w.nodes[id].start(0)
	}
	return w
}

// start also restarts a node, once the network is quiet.
func (n *node) start(applied uint64) {
	n.service = snapshots.NewService(snapshots.NewFolder(n.disk, "data"), func() (uint64, error) { return applied, nil }, slog.New(slog.DiscardHandler))
	n.service.ChunkSize = chunkSize
	cfg, err := n.service.Open(func() { n.post(func() {}) })
	check(n.t, err)
	n.machine = snapshot.New(*cfg, n, n.seat())
	n.connect()
}

func (n *node) seat() snapshot.Seat {
	latest := len(n.generations) - 1
	return snapshot.Seat{Generation: uint64(latest), Quorum: n.generations[latest], Self: n.id, Peers: nodes}
}

// change starts a generation, with new keys for all, once the network is quiet.
func (w *network) change(members protocol.Quorum) {
	w.generations = append(w.generations, members)
	for _, n := range w.nodes {
		n.machine.Reseat(n, n.seat())
	}
	for _, n := range w.nodes {
		n.connect()
	}
	w.run(0)
}

func (n *node) connect() {
	for _, other := range n.nodes {
		if other != n {
			other.machine.Disconnected(n.id)
			other.machine.Connected(n.id)
			n.machine.Disconnected(other.id)
			n.machine.Connected(other.id)
		}
	}
	for _, each := range n.nodes {
		each.post(func() {})
	}
}

func (n *node) post(input func()) {
	n.events = append(n.events, func() {
		input()
		n.wakeAt = 0
		n.service.Deliver(n.machine, n.first)
		n.machine.Flush()
	})
}

// need has the ledger begin at an index.
func (n *node) need(first uint64) { n.post(func() { n.first = first }) }

// run lets some time pass.
func (w *network) run(span time.Duration) {
	for end := w.now + span; ; {
		for len(w.events) > 0 {
			i := w.random.IntN(len(w.events))
			event := w.events[i]
			w.events = slices.Delete(w.events, i, i+1)
			event()
		}
		if w.now == end {
			return
		}
		w.now += min(end-w.now, time.Millisecond)
		for _, n := range w.nodes {
			if n.wakeAt != 0 && n.wakeAt <= w.now {
				n.post(func() {})
			}
		}
	}
}

func stateAt(position uint64) []byte {
	state := make([]byte, stateBytes)
	_, _ = rand.NewChaCha8([32]byte{byte(position)}).Read(state)
	return state
}

// take has some nodes take the right snapshot.
func (w *network) take(position uint64, ids ...int) {
	for _, id := range ids {
		w.nodes[id].take(position, stateAt(position))
	}
}

func (n *node) take(position uint64, state []byte) {
	_, err := n.service.Take(n.t.Context(), position, uint64(len(n.generations)), func(w io.Writer) error { _, err := w.Write(state); return err })
	check(n.t, err)
	n.run(0)
}

func (n *node) status() snapshot.Status { return n.service.Stats().Status }

// expect checks a node's newest certified snapshot.
func (n *node) expect(position uint64, state []byte) {
	n.t.Helper()
	held := n.status().Held
	if held.Position != position {
		n.t.Fatalf("node %d holds position %d, not %d", n.id, held.Position, position)
	}
	if position == 0 {
		return
	}
	var got bytes.Buffer
	check(n.t, n.service.Restore(n.t.Context(), held, func(r io.Reader) error { _, err := got.ReadFrom(r); return err }))
	if !bytes.Equal(got.Bytes(), state) {
		n.t.Fatalf("node %d holds a wrong state", n.id)
	}
}

func (n *node) files() []string {
	names, err := n.disk.List("data/snapshots")
	check(n.t, err)
	slices.Sort(names)
	return names
}

func (n *node) Now() time.Duration { return n.now }

func (n *node) Due(at time.Duration) bool {
	if at > n.now && (n.wakeAt == 0 || at < n.wakeAt) {
		n.wakeAt = at
	}
	return at <= n.now
}

func (n *node) Send(to int, _ wire.Lane, sent wire.Message) bool {
	var m wire.Message
	_, err := m.Decode(sent.Append(nil))
	check(n.t, err)
	if n.tamper(n.id, to, &m) {
		n.nodes[to].post(func() { n.nodes[to].machine.Receive(n.id, &m) })
	}
	return true
}

func (n *node) Run(work, finish func()) { n.post(func() { work(); finish() }) }

func (n *node) Accuse(peer int, _ protocol.FaultKind) { n.accused.Add(peer) }

func (n *node) Warn(err error) { n.t.Log("node", n.id, "warns:", err) }

func signature(generation uint64, signer int, message []byte) [64]byte {
	return blake3.Sum512(append([]byte{byte(generation), byte(signer)}, message...))
}

func (n *node) Sign(message []byte) [64]byte { return signature(n.seat().Generation, n.id, message) }

func (n *node) Signers(generation, height uint64) (protocol.Quorum, block.VerifyFunc, bool) {
	if generation >= uint64(len(n.generations)) || height > generation+1 {
		return protocol.Quorum{}, nil, false
	}
	q := n.generations[generation]
	return q, func(signer int, message []byte, s [64]byte) bool {
		n.checked++
		return signer < q.N && s == signature(generation, signer, message)
	}, true
}
