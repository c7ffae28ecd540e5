package core

import "time"

// afterBroadcast acts on the step that a broadcast has just taken.
func (c *Core) afterBroadcast(e *epoch, proposer int) {
	step := &c.broadcastStep
	defer step.Reset()
	for i := range step.Send {
		c.post(e, &step.Send[i])
	}
	for _, fault := range step.Faults {
		c.cfg.Host.Accuse(fault)
	}
	for _, decoding := range step.Decode {
		c.start(&Job{Stage: StageDisperse, CodedBytes: decoding.Bytes(), epoch: e, run: decoding.Run, finish: func() {
			e.slots[proposer].broadcast.Decoded(decoding, step)
			c.afterBroadcast(e, proposer)
		}})
	}
	if !step.Delivered {
		return
	}
	if e.delivered++; e.delivered == c.q.Live() {
		c.endStage(e, StageDisperse)
	}
	if !e.slots[proposer].agreement.HasInput() {
		c.peers[proposer].straggling.arrived()
		c.vote(e, proposer, 1)
	}
}

func (c *Core) vote(e *epoch, proposer int, value uint8) {
	e.slots[proposer].agreement.Input(value, &c.agreementStep)
	c.afterAgreement(e, proposer)
}

// afterAgreement acts on the step that an agreement has just taken.
func (c *Core) afterAgreement(e *epoch, proposer int) {
	step := &c.agreementStep
	defer step.Reset()
	for i := range step.Send {
		c.post(e, &step.Send[i])
	}
	for _, fault := range step.Faults {
		c.cfg.Host.Accuse(fault)
	}
	for _, resend := range step.Resend {
		c.repost(e, proposer, resend)
	}
	for _, round := range step.Toss {
		c.toss(e, proposer, round)
	}
	if step.Decided {
		c.onDecision(e, proposer)
	}
}

func (c *Core) onDecision(e *epoch, proposer int) {
	agreement := &e.slots[proposer].agreement
	if agreement.InOneStep() {
		c.stats.OneStepDecisions++
	} else {
		c.stats.BackupDecisions++
	}
	if value, _ := agreement.Decision(); value == 1 {
		e.accepted.Add(proposer)
		e.ones++
	}
	if e.decided++; e.decided == c.q.N {
		c.endStage(e, StageAgree)
	}
}

// Voting a late proposal out wastes the work spent on it and splits votes. So
// a replica waits for it as long again as the epoch has taken, within these.
const (
	minStragglerWait = 5 * time.Millisecond
	maxStragglerWait = time.Second
	maxStragglerSkip = 256 // epochs
)

// straggling keeps a replica that is always late from taxing every epoch.
type straggling struct {
	skip      uint64 // epochs not to wait for it after its next miss
	skipUntil uint64
}

func (s *straggling) arrived() { s.skip, s.skipUntil = s.skip/2, 0 }

func (s *straggling) missed(epoch uint64) {
	s.skip = min(2*s.skip+1, maxStragglerSkip)
	s.skipUntil = epoch + s.skip
}

// closing is the end of an epoch's voting.
type closing struct {
	deadline time.Duration // 0 until n−f proposals are accepted
	done     bool
}

// closeSubset votes out the missing proposals once n−f are accepted.
func (c *Core) closeSubset(e *epoch) {
	if e.closing.done || e.ones < c.q.Live() {
		return
	}
	if e.closing.deadline == 0 {
		e.closing.deadline = c.now + min(max(c.now-e.startedAt, minStragglerWait), maxStragglerWait)
	}
	e.closing.done = true
	for proposer := range e.slots {
		switch {
		case e.slots[proposer].agreement.HasInput():
			continue
		case !c.worthWaiting(e, proposer):
		case c.due(e.closing.deadline):
			c.peers[proposer].straggling.missed(e.number)
		default:
			e.closing.done = false
			continue
		}
		c.vote(e, proposer, 0)
	}
}

func (c *Core) worthWaiting(e *epoch, proposer int) bool {
	p := &c.peers[proposer]
	if e.number <= p.straggling.skipUntil {
		return false
	}
	if proposer == c.cfg.Self {
		return e.proposed
	}
	// A peer that is far behind is catching up, not proposing.
	return p.present() && p.status.Height+2*uint64(c.cfg.Overlap) >= e.number
}
