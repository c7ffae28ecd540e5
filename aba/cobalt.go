package aba

import (
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// RoundWindow is how many rounds past its own a replica keeps messages for.
const RoundWindow = 3

// valueSet has bit v set if it holds value v.
type valueSet uint8

const bothValues valueSet = 3

func setOf(value uint8) valueSet { return 1 << value }

// first returns the smaller value of a set that is not empty.
func (s valueSet) first() uint8 { return uint8(^s & 1) }

type round struct {
	bvals     [2]protocol.Set
	bin       valueSet // the values with 2f+1 BVALs
	auxes     tally
	confirmed protocol.Set
	confs     [bothValues + 1]protocol.Set // by the set that they carry
	union     valueSet                     // of n−f CONFs; fixed before the coin share goes out
}

func (r *round) addConf(from int, values valueSet, step *Step) {
	if r.confirmed.Add(from) {
		r.confs[values].Add(from)
	} else if !r.confs[values].Has(from) {
		step.Faults = append(step.Faults, protocol.Fault{Replica: from, Kind: protocol.Equivocation})
	}
}

// auxValues returns the values of the AUXes that lie in bin, if enough do.
func (r *round) auxValues(enough int) (values valueSet) {
	for value := range uint8(2) {
		if count := r.auxes.count[value]; count > 0 && r.bin&setOf(value) != 0 {
			values |= setOf(value)
			enough -= count
		}
	}
	if enough > 0 {
		return 0
	}
	return values
}

// confValues returns the union of the CONFs that lie in bin, if enough do.
func (r *round) confValues(enough int) (union valueSet) {
	for values := valueSet(1); values <= bothValues; values++ {
		if count := r.confs[values].Count(); count > 0 && values&^r.bin == 0 {
			union |= values
			enough -= count
		}
	}
	if enough > 0 {
		return 0
	}
	return union
}

// round returns a round's state. The pointer is good until a later round is asked for.
func (a *Instance) round(number uint32) *round {
	for int(number) >= len(a.rounds) {
		a.rounds = append(a.rounds, round{})
	}
	return &a.rounds[number]
}

// Admit notes that a peer has reached a round, and reports whether its message
// for that round is to be kept. Call it for coin shares; Handle calls it for
// the rest.
func (a *Instance) Admit(from int, round uint32, step *Step) bool {
	if a.halted {
		return false
	}
	if a.peerRounds == nil {
		a.peerRounds = make([]uint32, a.q.N)
	}
	if known := a.peerRounds[from]; round > known {
		a.peerRounds[from] = round
		if known < a.current && a.current-known > RoundWindow {
			last := min(round, a.current-RoundWindow) + RoundWindow
			step.Resend = append(step.Resend, Resend{Peer: from, First: known + RoundWindow + 1, Last: last})
		}
	}
	return round <= a.current+RoundWindow
}

// NeedsCoin reports whether a round's coin is, or will be, of use.
func (a *Instance) NeedsCoin(round uint32) bool { return !a.halted && round >= a.current }

// Halted reports whether the instance has stopped for good.
func (a *Instance) Halted() bool { return a.halted }

// Coin gives the coin of a round that Step.Toss named.
func (a *Instance) Coin(round uint32, coin uint8, step *Step) {
	if a.halted || round != a.current || a.round(round).union == 0 {
		return
	}
	estimate := coin
	if union := a.round(round).union; union != bothValues {
		estimate = union.first()
		if estimate == coin {
			a.decide(estimate, step)
		}
	}
	a.current++
	a.say(wire.KindBVal, a.current, estimate, step)
	a.advance(step)
}

// relay repeats the BVALs that a correct replica has sent. It goes on in rounds
// already left, where a laggard may still need them.
func (a *Instance) relay(number uint32, step *Step) {
	r := a.round(number)
	for value := range uint8(2) {
		senders := &r.bvals[value]
		if senders.Count() >= a.q.OneCorrect() && !senders.Has(a.self) {
			a.say(wire.KindBVal, number, value, step)
		}
		if senders.Count() >= a.q.Amplify() {
			r.bin |= setOf(value)
		}
	}
}

func (a *Instance) advanceRound(step *Step) {
	a.relay(a.current, step)
	r := a.round(a.current)
	if r.bin == 0 || r.union != 0 {
		return
	}
	if !r.auxes.senders.Has(a.self) {
		a.say(wire.KindAux, a.current, r.bin.first(), step)
	}
	if !r.confirmed.Has(a.self) {
		seen := r.auxValues(a.q.Live())
		if seen == 0 {
			return
		}
		a.say(wire.KindConf, a.current, uint8(seen), step)
	}
	if r.union = r.confValues(a.q.Live()); r.union != 0 {
		step.Toss = append(step.Toss, a.current)
	}
}
