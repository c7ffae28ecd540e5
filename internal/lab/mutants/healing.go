package main

var checkpointMutants = []mutant{
	{
		name:  "an ID list is not checked against its root",
		edits: []edit{{"internal/core/checkpoint/lists.go", "merkle.Root(list.IDs) != h.TxRoot", "merkle.Root(list.IDs) != h.TxRoot && false"}},
		tests: []test{simulated("TestACheckpointPastALiar")},
	},
	{
		name:  "an ID list's certificate is not checked",
		edits: []edit{{"internal/core/checkpoint/lists.go", "certified(h, list.Certificate); err != nil", "certified(h, list.Certificate); false"}},
		tests: []test{simulated("TestACheckpointPastALiar")},
	},
	{
		name: "a gap in the window",
		edits: []edit{
			{"internal/core/checkpoint/fetcher.go", "len(p) > 0 && p.first() <= index;", "len(p) > 0 && (found == nil || p.first() <= index);"},
			{"internal/core/skip.go", "if h.FirstIndex != k.runEnd {", "if w.Pad(h.FirstIndex); false {"},
		},
		tests: []test{simulated("TestACheckpointPastALiar")},
	},
	{
		name:  "voting before the window is whole",
		edits: []edit{{"internal/core/skip.go", " && c.tip.End() >= c.skipping.wholeAt", ""}},
		tests: []test{simulated("TestNothingIsSaidWithAPartOfTheWindow")},
	},
	{
		name:  "a pending transaction forgets when it came before a skip",
		edits: []edit{{"internal/core/mempool/drain.go", "Since: &since, ", ""}},
		tests: []test{simulated("TestAPendingTransactionInTheSkippedBlocksIsNotCommittedAgain")},
	},
	{
		name:  "one peer's word starts a skip",
		edits: []edit{{"internal/core/skip.go", "pruned >= c.q.OneCorrect()", "pruned >= 1"}},
		tests: []test{randomSchedules},
	},
	{
		name:  "a signature of this run proves a rollback",
		edits: []edit{{"internal/core/rollback.go", "|| inThisRun {", "|| inThisRun && false {"}},
		tests: []test{simulated("TestNoPeerCanFakeARollback")},
	},
}
