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
		name:  "a shard kept back without being journaled",
		edits: []edit{{"internal/core/outbox.go", "if out.Promise {", "if out.Promise && f == onlyForm {"}},
		tests: []test{randomSchedules},
	},
}
