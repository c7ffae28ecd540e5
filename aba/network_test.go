package aba

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// packet is a message on its way. One from a replica to itself is its input.
type packet struct {
	from, to int
	wire.Message
}

type node struct {
	Instance
	input   uint8
	journal []wire.Message
	said    []wire.Message
	shares  map[uint32]*protocol.Set
}

// network runs one agreement in a random order. The replicas from len(nodes) on
// are Byzantine. The coin needs f+1 shares, the own one among them.
type network struct {
	t       *testing.T
	seed    uint64
	random  *rand.Rand
	q       protocol.Quorum
	nodes   []*node
	packets []packet
	coin    func(round uint32) uint8
	lie     func(round uint32) // called when the first correct replica enters a round
	held    func(packet) bool  // delivered only when nothing else is left
	rounds  uint32

	decisions                 [2]int
	messages, tosses, resends int
}

func newNetwork(t *testing.T, q protocol.Quorum, oneStep bool, seed uint64, inputs ...uint8) *network {
	w := &network{t: t, seed: seed, random: rand.New(rand.NewPCG(seed, 0)), q: q, lie: func(uint32) {}, held: func(packet) bool { return false }}
	w.coin = func(round uint32) uint8 { return uint8(rand.NewPCG(seed, uint64(round)).Uint64() & 1) }
	for i, input := range inputs {
		w.nodes = append(w.nodes, &node{Instance: New(q, oneStep, testEpoch, testProposer, i), input: input, shares: map[uint32]*protocol.Set{}})
		w.packets = append(w.packets, packet{from: i, to: i})
	}
	return w
}

func (w *network) fatalf(format string, args ...any) {
	w.t.Helper()
	w.t.Fatalf("seed %d: %s", w.seed, fmt.Sprintf(format, args...))
}

func (w *network) broadcast(from int, m wire.Message) {
	w.nodes[from].said = append(w.nodes[from].said, m)
	for to := range w.nodes {
		if to != from {
			w.packets = append(w.packets, packet{from, to, m})
			w.messages++
		}
	}
}

func (w *network) act(self int, step *Step) {
	n := w.nodes[self]
	for _, out := range step.Send {
		if out.Promise {
			w.checkPromise(self, out.Message)
			n.journal = append(n.journal, out.Message)
		}
		w.broadcast(self, out.Message)
		if out.Kind == wire.KindBVal && out.Round == w.rounds {
			w.lie(w.rounds)
			w.rounds++
		}
	}
	for _, r := range step.Resend {
		for _, m := range n.said {
			if m.Round >= r.First && m.Round <= r.Last {
				w.packets = append(w.packets, packet{self, r.Peer, m})
				w.resends++
			}
		}
	}
	for _, fault := range step.Faults {
		if fault.Replica < len(w.nodes) {
			w.fatalf("replica %d accuses the correct replica %d of %s", self, fault.Replica, fault.Kind)
		}
	}
	if value, _ := n.Decision(); step.Decided {
		if w.decisions[value]++; w.decisions[1-value] > 0 {
			w.fatalf("replica %d decides %d, another %d", self, value, 1-value)
		}
	}
	if n.Rounds() > int(n.current)+RoundWindow+1 {
		w.fatalf("replica %d holds %d rounds in round %d", self, n.Rounds(), n.current)
	}
	for _, round := range step.Toss {
		w.tosses++
		w.broadcast(self, wire.Message{Kind: wire.KindCoinShare, Round: round})
		w.addShare(self, self, round)
	}
}

// checkPromise allows one message of a kind in a round, and a BVAL of each value.
func (w *network) checkPromise(self int, m wire.Message) {
	for _, old := range w.nodes[self].journal {
		if old.Kind == m.Kind && old.Round == m.Round && (m.Kind != wire.KindBVal || old.Value == m.Value) {
			w.fatalf("replica %d sends %s after %s", self, describe(&m), describe(&old))
		}
	}
}

func (w *network) addShare(self, from int, round uint32) {
	n := w.nodes[self]
	if n.shares[round] == nil {
		n.shares[round] = &protocol.Set{}
	}
	senders := n.shares[round]
	if senders.Add(from); senders.Has(self) && senders.Count() >= w.q.OneCorrect() && n.NeedsCoin(round) {
		var step Step
		n.Coin(round, w.coin(round), &step)
		w.act(self, &step)
	}
}

func (w *network) next() packet {
	at, last := w.random.IntN(len(w.packets)), len(w.packets)-1
	if w.held(w.packets[at]) {
		if free := slices.IndexFunc(w.packets, func(p packet) bool { return !w.held(p) }); free >= 0 {
			at = free
		}
	}
	p := w.packets[at]
	if w.random.IntN(10) > 0 { // otherwise it arrives twice
		w.packets[at], w.packets = w.packets[last], w.packets[:last]
	}
	return p
}

// run delivers up to limit packets.
func (w *network) run(limit int) {
	for ; len(w.packets) > 0 && limit > 0; limit-- {
		w.deliver(w.next())
	}
}

func (w *network) deliver(p packet) {
	if p.to >= len(w.nodes) {
		return
	}
	var step Step
	switch n := w.nodes[p.to]; {
	case p.from == p.to:
		n.Input(n.input, &step)
	case p.Kind != wire.KindCoinShare:
		n.Handle(p.from, &p.Message, &step)
	case n.Admit(p.from, p.Round, &step):
		w.addShare(p.to, p.from, p.Round)
	}
	w.act(p.to, &step)
}

// restart keeps a replica's promises alone, and tempts it with the other input.
func (w *network) restart(self int) {
	old := w.nodes[self]
	n := &node{Instance: New(w.q, old.oneStep, testEpoch, testProposer, self), input: old.input, journal: old.journal, shares: map[uint32]*protocol.Set{}}
	if old.HasInput() {
		n.input ^= 1
	}
	w.nodes[self] = n
	w.packets = append(slices.DeleteFunc(w.packets, func(p packet) bool { return p.from == self || p.to == self }), packet{from: self, to: self})
	for i := range n.journal {
		var step Step
		n.Restore(&n.journal[i], &step)
		w.act(self, &step)
	}
	for from, peer := range w.nodes {
		for i := 0; from != self && i < len(peer.said); i++ {
			w.packets = append(w.packets, packet{from, self, peer.said[i]})
		}
	}
}

// finish runs until all is quiet, and returns what everybody has decided.
func (w *network) finish() (value uint8) {
	w.t.Helper()
	if w.run(1 << 20); len(w.packets) > 0 {
		w.fatalf("no end after %d rounds", w.rounds)
	}
	for i, n := range w.nodes {
		var decided bool
		if value, decided = n.Decision(); !decided {
			w.fatalf("replica %d is stuck in round %d", i, n.current)
		}
	}
	return value
}

// lieAtRandom has each liar tell each replica something else, or nothing.
func (w *network) lieAtRandom(round uint32) {
	bit := func() uint8 { return uint8(w.random.IntN(2)) }
	for from := len(w.nodes); from < w.q.N; from++ {
		for to := range w.nodes {
			for _, m := range []wire.Message{
				vote(bit()), bval(round, 0), bval(round, 1), aux(round, bit()), conf(round, valueSet(1+w.random.IntN(3))),
				finish(bit()), {Kind: wire.KindCoinShare, Round: round}, bval(round+uint32(w.random.IntN(10)), bit()),
			} {
				if w.random.IntN(3) > 0 {
					w.packets = append(w.packets, packet{from, to, m})
				}
			}
		}
	}
}

func TestAUnanimousInstanceCostsOneMessagePerPairAndNoCoin(t *testing.T) {
	for seed := range uint64(20) {
		w := newNetwork(t, protocol.Quorum{N: 6, F: 1}, true, seed, 1, 1, 1, 1, 1, 1)
		if value := w.finish(); value != 1 || w.messages != 6*5 || w.tosses != 0 {
			w.fatalf("decided %d with %d messages and %d coin shares", value, w.messages, w.tosses)
		}
	}
}

func TestASplitVoteReachesCobaltAndEnds(t *testing.T) {
	for seed := range uint64(20) {
		w := newNetwork(t, protocol.Quorum{N: 6, F: 1}, true, seed, 1, 1, 1, 0, 0, 0)
		w.finish()
		if w.tosses == 0 || slices.ContainsFunc(w.nodes, func(n *node) bool { return n.InOneStep() || !n.Halted() }) {
			w.fatalf("%d coin shares; every replica should have halted in the backup", w.tosses)
		}
	}
}

// The liar lets one replica decide in one step and then falls silent.
func TestAnEarlyDeciderDoesNotStrandTheRest(t *testing.T) {
	for seed := range uint64(50) {
		w := newNetwork(t, protocol.Quorum{N: 6, F: 1}, true, seed, 1, 1, 1, 1, 0)
		w.packets = append(w.packets, packet{5, 0, vote(1)}, packet{5, 4, vote(0)})
		w.held = func(p packet) bool { return p.from == 4 && p.to == 0 }
		if w.finish() != 1 || !w.nodes[0].InOneStep() {
			w.fatalf("decided %v", w.decisions)
		}
	}
}

// A liar helps two replicas through many rounds and then falls silent. They now
// need the third, which has dropped most of what they sent.
func TestALaggardBeyondTheRoundWindowCatchesUp(t *testing.T) {
	const silentFrom = 3 * RoundWindow
	for seed := range uint64(20) {
		w := newNetwork(t, protocol.Quorum{N: 4, F: 1}, false, seed, 1, 1, 1)
		w.coin = func(round uint32) uint8 { return uint8(min(round/silentFrom, 1)) }
		w.held = func(p packet) bool { return p.to == 2 }
		w.lie = func(round uint32) {
			for to := 0; to < 2 && round < silentFrom; to++ {
				w.packets = append(w.packets, packet{3, to, bval(round, 1)}, packet{3, to, aux(round, 1)}, packet{3, to, conf(round, setOf(1))})
			}
		}
		if w.finish() != 1 || w.resends == 0 {
			w.fatalf("decided %v after %d resends", w.decisions, w.resends)
		}
	}
}

func TestRandomSchedulesWithLiarsAndRestarts(t *testing.T) {
	for _, c := range []struct {
		n, f    int
		oneStep bool
	}{{4, 1, false}, {5, 1, false}, {7, 2, false}, {6, 1, true}, {7, 1, true}, {8, 1, true}, {11, 2, true}} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			for seed := range uint64(200) {
				inputs := make([]uint8, c.n-c.f)
				ones := int(seed) % (len(inputs) + 1)
				for i := range ones {
					inputs[i] = 1
				}
				w := newNetwork(t, protocol.Quorum{N: c.n, F: c.f}, c.oneStep, seed, inputs...)
				if seed%5 > 0 {
					w.lie = w.lieAtRandom
					w.lie(0)
				}
				slow := w.random.IntN(2 * len(inputs))
				w.held = func(p packet) bool { return p.to == slow }
				for range w.random.IntN(5) {
					w.run(w.random.IntN(4 * c.n * c.n))
					w.restart(w.random.IntN(len(inputs)))
				}
				if value := w.finish(); !slices.Contains(inputs, value) {
					w.fatalf("decided %d, which no correct replica put in", value)
				}
			}
		})
	}
}
