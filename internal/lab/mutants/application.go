package main

var snapshotLiars = simulated("TestSnapshotsAgainstEachLiar")

var applicationMutants = []mutant{
	{
		name:  "a read skips WaitApplied",
		edits: []edit{{"examples/kv/node.go", "n.order(ctx, barrier())", "n.replica.Submit(ctx, barrier())"}},
		tests: []test{{"./examples/kv", "TestReadWaitsForALaggingStore"}},
	},
	{
		name: "a snapshot believed on f signatures",
		edits: []edit{
			{"internal/core/snapshot/certify.go", "{ return q.OneCorrect() }", "{ return q.F }"},
			{"internal/core/snapshot/manifest.go", "len(s.Signatures) > 1 }", "len(s.Signatures) > 0 }"}, // as f is 1
		},
		tests: []test{snapshotLiars},
	},
	{
		name: "a snapshot's chunk unchecked",
		edits: []edit{{"internal/core/snapshot/transfer.go",
			"merkle.Verify(manifest.Root, leaf, chunk, manifest.Chunks(), reply[:pathSize])", "true"}},
		tests: []test{snapshotLiars},
	},
	{
		name:  "a newcomer is ready without the application's state",
		edits: []edit{{"internal/core/records.go", " && !c.snapshots.lacking()", ""}},
		tests: []test{{".", "TestApplicationOutlivesAllItsFounders"}},
	},
}
