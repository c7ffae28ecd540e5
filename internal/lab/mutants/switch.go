package main

var randomChanges = test{"./internal/lab/sim/changes", "TestRandomChanges"}

// switchMutants are in the switch from one generation to the next.
var switchMutants = []mutant{
	{
		name: "switch: an epoch entered above H",
		edits: []edit{
			{"internal/core/propose.go", "min(c.windowEnd(), c.members.last)", "c.windowEnd()"},
			{"internal/core/members.go", " && epoch <= c.members.last", ""},
		},
		tests: []test{randomChanges},
	},
	{
		name:  "switch: a certificate checked against the wrong generation",
		edits: []edit{{"internal/core/membership/chain.go", "g := c.At(header.Height)", "g := c.Latest()"}},
		tests: []test{randomChanges},
	},
	{
		name:  "switch: a member retires early",
		edits: []edit{{"internal/core/inquiry.go", "len(unconfirmed) <= c.cfg.F", "len(unconfirmed) < c.cfg.N"}},
		tests: []test{randomChanges},
	},
	{
		name:  "switch: an approver that forgets",
		edits: []edit{{"internal/core/seat.go", "case !stored.Tracked:", "case !stored.Tracked || stored.Promise != nil:\nt.promise = nil"}},
		tests: []test{randomChanges},
	},
	{
		name:  "switch: the changes are not recalled after a skip",
		edits: []edit{{"internal/core/members.go", "c.recallChanges()", ""}},
		tests: []test{randomChanges},
	},
	{
		name:  "switch: one member's word for the changes is enough",
		edits: []edit{{"internal/core/recall.go", "answer.digest, c.q.OneCorrect())", "answer.digest, 1)"}},
		tests: []test{{randomChanges.folder, "TestAFalseRecallIsNotBelieved"}},
	},
	{
		name:  "switch: a late complaint is never published",
		edits: []edit{{"internal/core/members.go", "c.complainLate()", ""}},
		tests: []test{randomChanges},
	},
	{
		name:  "switch: only retired members are asked for the succession",
		edits: []edit{{"internal/core/inquiry.go", "if len(addresses) > c.cfg.F {", "if false {"}},
		tests: []test{randomChanges},
	},
}
