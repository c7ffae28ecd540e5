package main

// pressureMutants break no log. They take away a bound on what a faulty replica,
// a client or an outage can cost, or a step that a write has to wait for.
var pressureMutants = []mutant{
	{
		name:  "an outage is learnt as the usual latency",
		edits: []edit{{"internal/core/pace.go", "case p.latency == 0:", "case true:\np.latency += (took - p.latency) / 4\ncase p.latency == 0:"}},
		tests: []test{randomSchedules, simulated("TestAnOutageLeavesNoSlownessBehind")},
	},
	{
		name:  "no bound on hand-overs",
		edits: []edit{{"internal/core/handover.go", "for len(rest) > 0 && k.Txs >= parts {", "for *k = (handOverCredit{1 << 40, 1 << 40}); len(rest) > 0; {"}},
		tests: []test{randomSchedules},
	},
	{
		name:  "hand-overs ignore Since",
		edits: []edit{{"internal/core/handover.go", ", Since: &h.Since}", "}"}},
		tests: []test{simulated("TestALateHandOverIsNotCommittedAgain")},
	},
	{
		name:  "no bound on fetched blocks",
		edits: []edit{{"internal/core/catchup.go", "if ahead > 0 && (", "if ahead > 1<<30 && ("}},
		tests: []test{simulated("TestFetchedBlocksWaitWithinTheirBudget")},
	},
	{
		name:  "one echo believed",
		edits: []edit{{"internal/core/commit.go", "b.proposer, c.q.OneCorrect())", "b.proposer, 1)"}},
		tests: []test{simulated("TestOneReplicaCannotFeignAClientThatWritesToAll")},
	},
	{
		name:  "one client makes the whole pool share",
		edits: []edit{{"internal/core/mempool/habit.go", "	case c.verdict == shared:\n", "	case slices.ContainsFunc(h.bySize[:], func(h habit) bool { return h.shared > 0 }):\n"}},
		tests: []test{simulated("TestAClientThatWritesToAllSlowsNoOther")},
	},
	{
		name:  "every epoch is joined at once",
		edits: []edit{{"internal/core/pace.go", "if e.proposed || ", "if true || "}},
		tests: []test{simulated("TestEmptyEpochsAreJoinedOnceASecond")},
	},
	{
		name:  "repeated fetches are served at full speed",
		edits: []edit{{"internal/core/serve.go", "first > max(p.status.Certified, s.servedUpTo)", "true"}},
		tests: []test{simulated("TestRepeatedFetchesAreServedSlowly")},
	},
	{
		name:  "shards of unknown roots kept without bound",
		edits: []edit{{"internal/core/shed.go", "return shardBytes <= c.code.EmptyShard() ||", "return true ||"}},
		tests: []test{randomSchedules},
	},
	{
		name:  "a block stored before its journal",
		edits: []edit{{"internal/core/store.go", " && q.writes[q.issued].after <= c.synced", ""}},
		tests: []test{randomSchedules},
	},
	{
		name:  "stable without 2f+1",
		edits: []edit{{"internal/core/certify.go", "min(c.ranks.announced, ", "min("}},
		tests: []test{randomSchedules},
	},
}
