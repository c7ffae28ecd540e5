package core

// afterBroadcast acts on the step that a broadcast has just taken.
func (c *Core) afterBroadcast(e *epoch, proposer int) {
	step := &c.broadcastStep
	defer step.Reset()
	for i := range step.Send {
		c.postBroadcast(e, &step.Send[i])
	}
	c.accuseAll(step.Faults)
	for _, sender := range step.Strays {
		c.noteStray(e, sender, proposer)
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
	c.grantShards(&e.slots[proposer].broadcast)
	if e.delivered++; e.delivered == c.q.Live() {
		c.endStage(e, StageDisperse)
	}
	if !e.slots[proposer].agreement.HasInput() {
		c.onTime(e, proposer)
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
	c.accuseAll(step.Faults)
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
