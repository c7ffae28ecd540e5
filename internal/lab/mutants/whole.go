package main

var wholeMutants = []mutant{
	{
		name:  "a whole value witnessed as a second root",
		edits: []edit{{"rbc/rules.go", " && c.witnesses.Count() >= q.Decode() {", " {"}},
		tests: []test{{"./rbc", "TestAWholeValueIsNoGroundForASecondWitness"}},
	},
	{
		name:  "a learner believes the proposer alone",
		edits: []edit{{"rbc/rules.go", "if c.witnesses.Count() < b.code.q.Deliver() {", "if c.witnesses.Count() < b.code.q.Deliver() && !c.cameWhole {"}},
		tests: []test{randomSchedules},
	},
	{
		name:  "a request for shards ignored",
		edits: []edit{{"internal/core/whole.go", "c.showShards(e, proposer, protocol.Only(peer))", "return"}},
		tests: []test{simulated("TestWitnessesSupplyAProposalThatNeverCame")},
	},
	{
		name:  "a deferred request for shards forgotten",
		edits: []edit{{"internal/core/epoch.go", "c.answerDeferred(e)", ""}},
		tests: []test{simulated("TestFurtherRequestsForShardsAreAnsweredLater")},
	},
	{
		name:  "the later decryption shares never leave",
		edits: []edit{{"internal/core/epoch.go", "c.postUnhurried(e)", ""}},
		tests: []test{simulated("TestOnShortLinksSharesGoToAFewAndThenToAll")},
	},
	{
		name:  "every epoch allows for the largest shards",
		edits: []edit{{"internal/core/allowance.go", "int64(c.cfg.F)*int64", "int64(2*c.cfg.F+1)*int64"}},
		tests: []test{simulated("TestJunkForClosedEpochsIsPaused")},
	},
	{
		name:  "a peer is waited for in vain without end",
		edits: []edit{{"internal/core/straggler.go", "vainWaitEpochs = 32", "vainWaitEpochs = 0"}},
		tests: []test{simulated("TestAPeerThatIsLateInTurnsIsRarelyWaitedFor")},
	},
	{
		name:  "a shard kept back without being journaled",
		edits: []edit{{"internal/core/outbox.go", "if out.Promise {", "if out.Promise && f == onlyForm {"}},
		tests: []test{randomSchedules},
	},
}
