package main

import "slices"

// edit replaces text that occurs once in a file.
type edit struct{ file, old, new string }

// mutant is a planted bug, and the tests that must each notice it.
type mutant struct {
	name  string
	edits []edit
	tests []test
}

// test is one test function of a package.
type test struct{ folder, name string }

func simulated(name string) test { return test{"./internal/lab/sim", name} }

var (
	randomSchedules = simulated("TestRandomSchedules")
	coinAttack      = test{"./aba", "TestKnowingTheCoinEarlyCannotStallAnAgreement"}
)

// mutants has a list for each part of the product.
var mutants = slices.Concat(protocolMutants, wholeMutants, pressureMutants, applicationMutants, checkpointMutants, keyMutants, switchMutants, repairMutants)

var protocolMutants = []mutant{
	{
		name:  "adoption threshold one too high",
		edits: []edit{{"protocol/quorum.go", "return (q.N-q.F)/2 + 1", "return (q.N-q.F)/2 + 2"}},
		tests: []test{simulated("TestOneStepDecisionBindsTheBackup")},
	},
	{
		name:  "one witness ever",
		edits: []edit{{"rbc/rules.go", "if !c.witnesses.Has(b.self) &&", "if !b.witnessed[0].Has(b.self) &&"}},
		tests: []test{simulated("TestEquivocationLeavesNobodyBehind")},
	},
	{
		name:  "no re-encode check",
		edits: []edit{{"rbc/decode.go", "d.reencodes(word))", "d.reencodes(word) || d.code.Encode(word) == nil)"}},
		tests: []test{randomSchedules},
	},
	{
		name:  "no CONF step",
		edits: []edit{{"aba/cobalt.go", "r.union = r.confValues(a.q.Live())", "r.union = r.auxValues(a.q.Live())"}},
		tests: []test{randomSchedules, coinAttack},
	},
	{
		name:  "one-step decider ignores the backup",
		edits: []edit{{"aba/onestep.go", "return a.decision, a.backupHeard", "return a.decision, a.backupHeard && !a.inOneStep"}},
		tests: []test{simulated("TestEarlyDeciderServesTheBackup")},
	},
	{
		name: "coin share released early",
		edits: []edit{{"aba/cobalt.go", "a.say(wire.KindConf, a.current, uint8(seen), step)",
			"a.say(wire.KindConf, a.current, uint8(seen), step); step.Toss = append(step.Toss, a.current)"}},
		tests: []test{randomSchedules, coinAttack},
	},
	{
		name: "proof not bound to its index",
		edits: []edit{{"crypto/merkle/merkle.go", "return leadsTo(root, leaf, index, count, proof)",
			"for index = range count { if leadsTo(root, leaf, index, count, proof) { return true } }; return false"}},
		tests: []test{randomSchedules},
	},
	{
		name:  "send before sync",
		edits: []edit{{"internal/core/outbox.go", "bool { return p.after <= c.synced }", "bool { return true }"}},
		tests: []test{randomSchedules},
	},
	{
		name:  "a held sync is never asked for",
		edits: []edit{{"internal/core/journal.go", "c.syncAt = c.now + c.syncDelay(kind)", "_ = kind"}},
		tests: []test{randomSchedules},
	},
	{
		name:  "votes forgotten over a restart",
		edits: []edit{{"aba/instance.go", "a.hasInput, a.input = true, m.Value", "return"}},
		tests: []test{randomSchedules},
	},
	{
		name:  "decryption shares before earlier subsets are fixed",
		edits: []edit{{"internal/core/epoch.go", "e.number > fixed+1", "fixed > 1<<63"}},
		tests: []test{randomSchedules},
	},
	{
		name:  "dropped rounds never resent",
		edits: []edit{{"internal/core/subset.go", "c.repost(e, proposer, resend)", "_ = resend"}},
		tests: []test{simulated("TestLaggardIsSentTheRoundsThatItDropped")},
	},
	{
		name:  "future rounds kept without bound",
		edits: []edit{{"aba/cobalt.go", "return round <= a.current+RoundWindow", "return round <= a.current+1000"}},
		tests: []test{simulated("TestFloodOfFutureEpochsAndRoundsIsNotKept")},
	},
}
