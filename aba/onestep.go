package aba

import "github.com/mibft/mib/wire"

// decideByVotes may also fire on votes after the first n−f.
func (a *Instance) decideByVotes(step *Step) {
	if a.decided || !a.hasInput {
		return
	}
	for value := range uint8(2) {
		if a.votes.count[value] >= a.q.Decide() {
			a.inOneStep = true
			a.decide(value, step)
		}
	}
}

func (a *Instance) enterBackup(step *Step) {
	if a.started {
		return
	}
	if estimate, due := a.backupInput(); due {
		a.started = true
		a.say(wire.KindBVal, 0, estimate, step)
	}
}

func (a *Instance) backupInput() (estimate uint8, due bool) {
	switch {
	case a.decided:
		return a.decision, a.backupHeard
	case !a.oneStep:
		return a.input, a.hasInput
	case !a.hasInput || a.votes.senders.Count() < a.q.Live():
		return 0, false
	}
	for value := range uint8(2) {
		if a.firstVotes[value] >= a.q.Adopt() {
			return value, true
		}
	}
	return a.input, true
}
