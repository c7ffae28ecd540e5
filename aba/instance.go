package aba

import (
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// Step collects what an input caused. The caller acts on it and resets it.
type Step struct {
	Send []wire.Outgoing
	// Toss lists the rounds whose coin share may now be released. The coin
	// comes back through Instance.Coin.
	Toss    []uint32
	Resend  []Resend
	Faults  []protocol.Fault
	Decided bool
}

// Resend asks that all messages of some rounds, coin shares included, go to a
// peer again.
type Resend struct {
	Peer        int
	First, Last uint32
}

// Reset empties the step and keeps its memory.
func (s *Step) Reset() {
	*s = Step{Send: s.Send[:0], Toss: s.Toss[:0], Resend: s.Resend[:0], Faults: s.Faults[:0]}
}

// tally records who sent which value, where a sender may send only one.
type tally struct {
	senders protocol.Set
	ones    protocol.Set
	count   [2]int
}

// add reports whether the sender is new, and accuses one that changed sides.
func (t *tally) add(from int, value uint8, step *Step) bool {
	if !t.senders.Add(from) {
		if t.ones.Has(from) != (value == 1) {
			step.Faults = append(step.Faults, protocol.Fault{Replica: from, Kind: protocol.Equivocation})
		}
		return false
	}
	if value == 1 {
		t.ones.Add(from)
	}
	t.count[value]++
	return true
}

// Instance is one replica's part in one agreement. Values are 0 and 1.
type Instance struct {
	q              protocol.Quorum
	epoch          uint64
	proposer, self int
	oneStep        bool

	hasInput   bool
	input      uint8
	votes      tally
	firstVotes [2]int // among the first n−f

	decided, inOneStep bool
	decision           uint8
	finishes           tally
	halted             bool

	backupHeard bool
	started     bool // it has entered round 0
	current     uint32
	rounds      []round  // up to current+RoundWindow
	peerRounds  []uint32 // the highest round heard from each peer
}

// New starts replica self's part in the agreement on a proposer's broadcast.
func New(q protocol.Quorum, oneStep bool, epoch uint64, proposer, self int) Instance {
	return Instance{q: q, oneStep: oneStep, epoch: epoch, proposer: proposer, self: self}
}

// HasInput reports whether Input has been called.
func (a *Instance) HasInput() bool { return a.hasInput }

// Decision returns the decided value, if there is one.
func (a *Instance) Decision() (value uint8, decided bool) { return a.decision, a.decided }

// InOneStep reports whether the votes alone decided.
func (a *Instance) InOneStep() bool { return a.inOneStep }

// Rounds is the number of rounds that the instance holds state for.
func (a *Instance) Rounds() int { return len(a.rounds) }

// Input gives the own value. Only the first call counts. It is needed even
// after a decision, because others may be waiting for the vote.
func (a *Instance) Input(value uint8, step *Step) {
	if a.hasInput {
		return
	}
	a.hasInput, a.input = true, value
	if a.oneStep {
		a.say(wire.KindVote, 0, value, step)
	}
	a.advance(step)
}

// Handle takes a peer's decoded message.
func (a *Instance) Handle(from int, m *wire.Message, step *Step) {
	switch {
	case m.Kind == wire.KindVote && !a.oneStep:
		step.Faults = append(step.Faults, protocol.Fault{Replica: from, Kind: protocol.WrongRole})
		return
	case m.Kind == wire.KindVote || m.Kind == wire.KindFinish:
	case !a.Admit(from, m.Round, step):
		return
	}
	a.backupHeard = a.backupHeard || m.Kind != wire.KindVote
	a.count(from, m.Kind, m.Round, m.Value, step)
	if m.Kind == wire.KindBVal && m.Round < a.current {
		a.relay(m.Round, step)
	}
	a.advance(step)
}

// Restore takes back a promise from the journal, in the order of writing, and
// sends it again.
func (a *Instance) Restore(m *wire.Message, step *Step) {
	switch m.Kind {
	case wire.KindVote:
		a.hasInput, a.input = true, m.Value
	case wire.KindFinish:
		a.decide(m.Value, step)
	case wire.KindBVal:
		a.started = true
		for ; a.current < m.Round; a.current++ {
			step.Toss = append(step.Toss, a.current)
		}
	}
	a.say(m.Kind, m.Round, m.Value, step)
	step.Send[len(step.Send)-1].Promise = false
}

// say sends a message to all, and counts it.
func (a *Instance) say(kind wire.Kind, round uint32, value uint8, step *Step) {
	m := wire.Message{Kind: kind, Epoch: a.epoch, Proposer: uint8(a.proposer), Round: round, Value: value}
	step.Send = append(step.Send, wire.Outgoing{Message: m, To: protocol.Everyone(a.q.N), Promise: true})
	a.count(a.self, kind, round, value, step)
}

func (a *Instance) count(from int, kind wire.Kind, round uint32, value uint8, step *Step) {
	switch kind {
	case wire.KindVote:
		if a.votes.add(from, value, step) && a.votes.senders.Count() <= a.q.Live() {
			a.firstVotes[value]++
		}
	case wire.KindFinish:
		a.finishes.add(from, value, step)
	case wire.KindBVal:
		a.round(round).bvals[value].Add(from)
	case wire.KindAux:
		a.round(round).auxes.add(from, value, step)
	case wire.KindConf:
		a.round(round).addConf(from, valueSet(value), step)
	}
}

func (a *Instance) decide(value uint8, step *Step) {
	if !a.decided {
		a.decided, a.decision, step.Decided = true, value, true
	}
}

// advance applies every rule that the state now allows.
func (a *Instance) advance(step *Step) {
	if a.halted {
		return
	}
	a.decideByVotes(step)
	a.decideByFinishes(step)
	a.enterBackup(step)
	if !a.started {
		return
	}
	if a.decided && !a.finishes.senders.Has(a.self) {
		a.say(wire.KindFinish, 0, a.decision, step)
	}
	if a.decided && a.finishes.count[a.decision] >= a.q.Amplify() {
		a.halted, a.rounds = true, nil
		return
	}
	a.advanceRound(step)
}

func (a *Instance) decideByFinishes(step *Step) {
	for value := range uint8(2) {
		if a.finishes.count[value] >= a.q.OneCorrect() {
			a.decide(value, step)
		}
	}
}
