package rbc

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// event is a message on its way, or a decoding that has yet to run.
type event struct {
	from, to int
	data     []byte
	decoding *Decoding
}

type node struct {
	Instance
	journal [][]byte
	said    []event // sent again to a peer that restarts
}

// network runs one broadcast among the correct replicas, in a random order.
type network struct {
	t        *testing.T
	random   *rand.Rand
	code     *Code
	proposer int
	proposal []byte  // of a correct proposer
	nodes    []*node // nil for a Byzantine replica
	events   []event
	frames   []*wire.Buffer
	value    []byte // what anybody has delivered
}

func newNetwork(t *testing.T, code *Code, seed uint64, proposer int, byzantine ...int) *network {
	w := &network{t: t, random: rand.New(rand.NewPCG(seed, 0)), code: code, proposer: proposer, nodes: make([]*node, code.q.N)}
	for i := range w.nodes {
		if !slices.Contains(byzantine, i) {
			w.nodes[i] = &node{Instance: New(code, testEpoch, proposer, i)}
		}
	}
	return w
}

func (w *network) propose(value []byte) {
	var step Step
	w.proposal = value
	w.nodes[w.proposer].Propose(encode(w.t, w.code, value), &step)
	w.act(w.proposer, &step)
}

// inject has a Byzantine replica send a message with the shard that is expected of it.
func (w *network) inject(from int, kind wire.Kind, d *dispersal, receivers ...int) {
	for _, to := range receivers {
		holder := from
		if kind == wire.KindInit {
			holder = to
		}
		m := d.message(kind, w.proposer, w.code.q.Position(w.proposer, holder)%w.code.q.M)
		w.events = append(w.events, event{from: from, to: to, data: m.Append(nil)})
	}
}

func (w *network) act(self int, step *Step) {
	n := w.nodes[self]
	for _, out := range step.Send {
		data := out.Append(nil)
		if out.Promise {
			n.journal = append(n.journal, data)
		}
		for to := range w.nodes {
			if to != self && out.To.Has(to) {
				e := event{from: self, to: to, data: data}
				w.events, n.said = append(w.events, e), append(n.said, e)
			}
		}
	}
	for _, d := range step.Decode {
		w.events = append(w.events, event{to: self, decoding: d})
	}
	for _, fault := range step.Faults {
		if w.nodes[fault.Replica] != nil {
			w.t.Fatalf("replica %d accuses the correct replica %d of %s", self, fault.Replica, fault.Kind)
		}
	}
	if step.Delivered {
		if w.value != nil && !bytes.Equal(w.value, n.Value()) {
			w.t.Fatalf("replica %d delivers %q, another %q", self, n.Value(), w.value)
		}
		w.value = append([]byte{}, n.Value()...)
		n.DropValue()
	}
	// Each liar has two witnesses and a READY, and each correct replica one INIT.
	if most := 3*w.code.q.F + w.code.q.N; n.Roots() > most {
		w.t.Fatalf("replica %d holds %d roots", self, n.Roots())
	}
}

// run handles up to limit events.
func (w *network) run(limit int) {
	for ; len(w.events) > 0 && limit > 0; limit-- {
		at, last := w.random.IntN(len(w.events)), len(w.events)-1
		e := w.events[at]
		if e.decoding != nil || w.random.IntN(8) > 0 { // otherwise it arrives twice
			w.events[at], w.events = w.events[last], w.events[:last]
		}
		n := w.nodes[e.to]
		if n == nil {
			continue
		}
		var step Step
		if e.decoding != nil {
			e.decoding.Run()
			n.Decoded(e.decoding, &step)
		} else {
			w.frames = append(w.frames, receive(w.t, &n.Instance, e.from, e.data, w.random.IntN(2) == 0, &step))
		}
		w.act(e.to, &step)
	}
}

// restart keeps a replica's promises alone. Its peers say everything again.
func (w *network) restart(self int) {
	n := w.nodes[self]
	w.events = slices.DeleteFunc(w.events, func(e event) bool {
		if e.to == self && e.decoding != nil {
			releaseShards(e.decoding.shards)
			return true
		}
		return e.data != nil && e.from == self && w.random.IntN(2) == 0
	})
	n.Close()
	n.Instance, n.said = New(w.code, testEpoch, w.proposer, self), nil
	if self == w.proposer {
		w.propose(w.proposal)
	}
	var step Step
	for _, record := range n.journal {
		var m wire.Message
		if _, err := m.Decode(record); err != nil {
			w.t.Fatal(err)
		}
		if err := n.Restore(&m, &step); err != nil {
			w.t.Fatal(err)
		}
	}
	w.act(self, &step)
	for _, peer := range w.nodes {
		for i := 0; peer != nil && i < len(peer.said); i++ {
			if peer.said[i].to == self {
				w.events = append(w.events, peer.said[i])
			}
		}
	}
}

// finish runs to the end, where all have delivered or none, and closes everything.
func (w *network) finish() {
	w.t.Helper()
	w.run(1 << 30)
	for i, n := range w.nodes {
		if n == nil {
			continue
		}
		if n.Delivered() != (w.value != nil) {
			w.t.Fatalf("replica %d has not delivered, though another has", i)
		}
		n.Close()
	}
	if w.proposal != nil && (w.value == nil || !bytes.Equal(w.value, w.proposal)) {
		w.t.Fatalf("a correct proposer's %x was delivered as %x", w.proposal, w.value)
	}
	if poisoning() && slices.ContainsFunc(w.frames, func(frame *wire.Buffer) bool { return frame.B != nil }) {
		w.t.Fatal("a frame was never released")
	}
}

// poisoning reports whether released buffers can be told from others.
func poisoning() bool {
	b := wire.GetBuffer(1)
	b.Release()
	return b.B == nil
}

func TestOneDeliveryOfAnEquivocatingProposerBringsAll(t *testing.T) {
	code := newTestCode(t, "mib5", 6)
	a, b := disperse(t, code, []byte("A")), disperse(t, code, []byte("B"))
	for seed := range uint64(20) {
		w := newNetwork(t, code, seed, 0, 0)
		w.inject(0, wire.KindInit, a, 1, 2, 3, 4)
		w.inject(0, wire.KindInit, b, 5)
		w.inject(0, witness, a, 1)
		if w.finish(); string(w.value) != "A" {
			t.Fatalf("seed %d: delivered %q", seed, w.value)
		}
	}
}

func TestEveryProtocolDeliversEveryLengthWithFSilent(t *testing.T) {
	for _, spec := range protocol.All {
		n := 2*spec.Resilience + 2
		code := newTestCode(t, spec.Name, n)
		k := code.q.Decode()
		for _, size := range []int{0, 1, k - 1, k, k + 1, testMaxValue} {
			w := newNetwork(t, code, uint64(size), n-2, n-1, 1)
			w.propose(countingBytes(size))
			w.finish()
		}
	}
}

func TestTheLargestCluster(t *testing.T) {
	w := newNetwork(t, newTestCode(t, "mib5", protocol.MaxReplicas), 1, 255)
	w.propose(countingBytes(1000))
	inits := slices.DeleteFunc(w.events, func(e event) bool { return e.data[0] != byte(wire.KindInit) })
	// One receiver is enough, and the last witnesses leave it the most to rebuild.
	d, b := disperse(t, w.code, w.proposal), &w.nodes[0].Instance
	w.events = inits[:1]
	for from := 254; from > 254-w.code.q.Deliver()+1; from-- {
		w.inject(from, witness, d, 0)
	}
	for i := 1; i < len(w.nodes); i++ {
		w.nodes[i] = nil
	}
	if w.finish(); !b.Delivered() {
		t.Error("nothing was delivered")
	}
}

func TestRandomSchedulesWithLiarsAndRestarts(t *testing.T) {
	for _, spec := range protocol.All {
		for _, n := range []int{spec.Resilience + 1, spec.Resilience + 2, 2*spec.Resilience + 1} {
			t.Run(fmt.Sprintf("%s/n=%d", spec.Name, n), func(t *testing.T) {
				code, delivered := newTestCode(t, spec.Name, n), 0
				const seeds = 45
				for seed := range uint64(seeds) {
					if runRandomSchedule(t, code, seed) {
						delivered++
					}
				}
				// A third have a correct proposer. Of the others, some must deliver and some not.
				if delivered <= seeds/3 || delivered == seeds {
					t.Errorf("%d of %d schedules delivered", delivered, seeds)
				}
			})
		}
	}
}

func runRandomSchedule(t *testing.T, code *Code, seed uint64) (delivered bool) {
	defer func() {
		if t.Failed() {
			t.Logf("seed %d", seed)
		}
	}()
	random := rand.New(rand.NewPCG(seed, 1))
	order := random.Perm(code.q.N)
	liars, correct, proposer := order[:code.q.F], order[code.q.F:], order[0]
	if seed%3 == 0 {
		proposer = correct[0]
	}
	w := newNetwork(t, code, seed, proposer, liars...)
	forged := forgeries(t, code)
	forgery := slices.Sorted(maps.Keys(forged))[random.IntN(len(forged))]
	words := []*dispersal{disperse(t, code, valueOf("A")), disperse(t, code, valueOf("B")), disperse(t, code, countingBytes(200), forged[forgery])}
	if seed%3 == 0 {
		w.propose(valueOf("A"))
	}
	// One word is favoured, or none would come near a threshold.
	favourite := words[random.IntN(len(words))]
	pick := func() *dispersal {
		if random.IntN(code.q.M) > 0 {
			return favourite
		}
		return words[random.IntN(len(words))]
	}
	for _, liar := range liars {
		for _, to := range correct {
			w.inject(liar, wire.KindInit, pick(), to)
			for range random.IntN(8) {
				w.inject(liar, []wire.Kind{witness, witnessRoot, ready, learn}[random.IntN(4)], pick(), to)
			}
		}
	}
	for range random.IntN(4) {
		w.run(random.IntN(len(w.events)*2 + 1))
		w.restart(correct[random.IntN(len(correct))])
	}
	w.finish()
	if w.value != nil && !bytes.Equal(w.value, valueOf("A")) && !bytes.Equal(w.value, valueOf("B")) {
		t.Fatalf("%s was delivered", forgery)
	}
	return w.value != nil
}
