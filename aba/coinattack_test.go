package aba

import (
	"slices"
	"testing"

	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// A coinAttack is the known way to keep an agreement without CONF from ever
// ending. At n=7 it runs three scouts ahead until one releases its coin share,
// which with the two liars' shares shows the coin. It then leads the replicas
// that it held back to the other value, so that the estimates stay split.
// Every message is delivered within its round.
type coinAttack struct {
	*network
	round uint32
}

var (
	scouts     = []int{0, 1, 2}
	heldBack   = []int{3, 4}
	liars      = []int{5, 6}
	firstValue = []uint8{0, 0, 1} // that each scout is to admit, and so send in its AUX
)

// pass delivers the packets that are allowed, and those that follow from them.
func (a *coinAttack) pass(allowed func(packet) bool) {
	for {
		at := slices.IndexFunc(a.packets, allowed)
		if at < 0 {
			return
		}
		p := a.packets[at]
		a.packets = slices.Delete(a.packets, at, at+1)
		a.deliver(p)
	}
}

// show gives a replica one message from the liars, and from all who have sent it.
func (a *coinAttack) show(to int, m wire.Message) {
	a.tell(to, m)
	a.pass(func(p packet) bool { return p.to == to && p.Kind == m.Kind && p.Round == m.Round && p.Value == m.Value })
}

func (a *coinAttack) tell(to int, m wire.Message) {
	for _, liar := range liars {
		a.deliver(packet{liar, to, m})
	}
}

func (a *coinAttack) hasSaid(replica int, m wire.Message) bool {
	return slices.ContainsFunc(a.nodes[replica].said, func(s wire.Message) bool {
		return s.Kind == m.Kind && s.Round == m.Round && s.Value == m.Value
	})
}

func (a *coinAttack) coinIsOut() bool {
	return slices.ContainsFunc(scouts, func(scout int) bool {
		return a.hasSaid(scout, wire.Message{Kind: wire.KindCoinShare, Round: a.round})
	})
}

// holder returns a replica that has entered the round with a value, or -1.
func (a *coinAttack) holder(value uint8) int {
	return slices.IndexFunc(a.nodes, func(n *node) bool {
		at := slices.IndexFunc(n.said, func(m wire.Message) bool { return m.Kind == wire.KindBVal && m.Round == a.round })
		return at >= 0 && n.said[at].Value == value
	})
}

// splitScouts has every scout relay both values, and admit only its first.
func (a *coinAttack) splitScouts() {
	for value := range uint8(2) {
		m, holder := bval(a.round, value), a.holder(value)
		for _, scout := range scouts {
			a.tell(scout, m)
			a.pass(func(p packet) bool {
				return p.from == holder && p.to == scout && p.Kind == m.Kind && p.Round == m.Round && p.Value == value
			})
		}
	}
	for _, scout := range scouts {
		a.show(scout, bval(a.round, firstValue[scout]))
	}
}

// learnCoin commits as few scouts as it can to both values.
func (a *coinAttack) learnCoin() uint8 {
	for _, scout := range scouts {
		a.show(scout, bval(a.round, 1-firstValue[scout]))
		a.show(scout, aux(a.round, 0))
		a.show(scout, aux(a.round, 1))
		a.show(scout, conf(a.round, bothValues))
		if a.coinIsOut() {
			return a.coin(a.round)
		}
	}
	a.fatalf("the attack did not get the coin of round %d", a.round)
	return 0
}

// steer shows a value alone to all who may still end the round with it.
func (a *coinAttack) steer(value uint8) {
	targets := append([]int{1 + int(value)}, heldBack...) // with the scout whose AUX has that value
	for _, m := range []wire.Message{bval(a.round, value), aux(a.round, value), conf(a.round, setOf(value))} {
		for _, target := range targets {
			a.show(target, m)
		}
	}
}

// play attacks one round, unless the estimates agree, and then ends it.
func (a *coinAttack) play() {
	if a.holder(0) >= 0 && a.holder(1) >= 0 {
		a.splitScouts()
		a.steer(1 - a.learnCoin())
	}
	a.pass(func(p packet) bool { return p.Round <= a.round && p.Kind != wire.KindCoinShare })
	for to := range a.nodes {
		a.show(to, wire.Message{Kind: wire.KindCoinShare, Round: a.round})
	}
	a.pass(func(p packet) bool { return p.Round <= a.round })
	a.round++
}

func TestKnowingTheCoinEarlyCannotStallAnAgreement(t *testing.T) {
	const rounds = 64 // a fair coin misses an agreed estimate this often with chance 2⁻⁶³
	for seed := range uint64(50) {
		a := coinAttack{network: newNetwork(t, protocol.Quorum{N: 7, F: 2}, false, seed, 0, 1, 0, 1, 0)}
		a.pass(func(p packet) bool { return p.from == p.to })
		for a.decisions[0]+a.decisions[1] < len(a.nodes) {
			if a.round == rounds {
				a.fatalf("termination is violated at round %d: the replicas are in round %d, and %d have decided",
					rounds, a.nodes[0].current, a.decisions[0]+a.decisions[1])
			}
			a.play()
		}
	}
}
