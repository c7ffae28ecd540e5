package byzantine

import (
	"slices"

	"github.com/mibft/mib/wire"
)

// withhold keeps its whole proposal from some replicas, so that they must ask the
// witnesses. It never shows a shard itself, and asks for everybody else's.
func withhold(a *Adversary) {
	a.rewrite = func(m wire.Message) {
		switch m.Kind {
		case wire.KindWhole:
			// With f victims it can deliver at the others first; with 2f, only after they have asked.
			if victims := a.q.F * (1 + int(m.Epoch%2)); (a.to+a.cfg.N-a.cfg.Self)%a.cfg.N <= victims {
				return
			}
		case wire.KindWitness, wire.KindLearn:
			return
		case wire.KindHave:
			a.emit(wire.Message{Kind: wire.KindWant, Epoch: m.Epoch, Proposer: m.Proposer})
		}
		a.emit(m)
	}
}

// equivocateWhole gives some replicas another proposal, whole or as a shard, and
// vouches for both. It draws anew for each connection, so a replica that restarts
// may get the other one.
func equivocateWhole(a *Adversary) {
	forge := func(epoch uint64) *forgery {
		return newForgery(a.encode(a.encrypt(a.invent("", 1), epoch, a.cfg.Self), false))
	}
	a.onProposal(forge, func(m wire.Message, f *forgery) {
		if m.Kind != wire.KindWhole {
			if a.emit(m); a.bit() == 1 {
				a.emit(a.forged(m, f))
			}
			return
		}
		other := m
		other.Body = slices.Concat(f.shards[:a.q.Decode()]...)
		if a.bit() == 1 && a.q.Position(a.cfg.Self, a.to) < a.q.M {
			other = a.forged(wire.Message{Kind: wire.KindInit, Epoch: m.Epoch, Proposer: m.Proposer}, f)
		}
		switch a.random.IntN(a.cfg.N) {
		case 0:
			a.emit(other)
		case 1:
			a.emit(other)
			a.emit(m)
		default:
			a.emit(m)
		}
	})
}
