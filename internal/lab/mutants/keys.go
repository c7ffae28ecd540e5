package main

const (
	dealingFolder    = "./internal/dealing"
	foundingFolder   = "./internal/core/founding"
	membershipFolder = "./internal/core/membership"
)

var (
	memberScripts = test{membershipFolder, "TestScripts"}
	randomLogs    = test{membershipFolder, "TestRandomLogs"}
)

// keyMutants break the making of keys without a dealer, and the rules of a change of members.
var keyMutants = []mutant{
	{
		name:  "no proof of the constant term",
		edits: []edit{{"internal/dealing/dealing.go", "if !proved(decryption) || !proved(coin) {", "if false {"}},
		tests: []test{{dealingFolder, "TestADealerCannotCancelTheOthers"}, randomChanges},
	},
	{
		name:  "no proof of the ephemeral key",
		edits: []edit{{"internal/dealing/dealing.go", "if !proved(ephemeralProof) {", "if false {"}},
		tests: []test{{dealingFolder, "TestAComplaintCannotBeTurnedOnAnHonestDealer"}, randomChanges},
	},
	{
		name:  "dealings summed without an offset",
		edits: []edit{{"internal/dealing/sum.go", "offsets[secret] = group.", "_ = group."}},
		tests: []test{{dealingFolder, "TestTheLastDealerCannotMakeItsOwnKeyInvalid"}},
	},
	{
		name:  "a founder signs before it stores",
		edits: []edit{{"internal/core/founding/send.go", "if f.unsaved {", "if false {"}},
		tests: []test{{foundingFolder, "TestMembersFoundInAnyOrderThroughCrashes"}, randomChanges},
	},
	{
		name:  "a founder that is done keeps the result to itself",
		edits: []edit{{"internal/core/founding/send.go", "if o.heard == (kinds{}) {", "if true {"}},
		tests: []test{{foundingFolder, "TestASignatureShownToOneReachesAll"}, randomChanges},
	},
	{
		name:  "f+1 approvals taken as enough",
		edits: []edit{{"internal/core/membership/generation.go", "Approvals() int { return g.N() - g.F }", "Approvals() int { return g.F + 1 }"}},
		tests: []test{memberScripts, randomLogs, randomChanges},
	},
	{
		name:  "READY for another set counted",
		edits: []edit{{"internal/core/membership/rules.go", " || hash != [32]byte(r.payload) {", " {"}},
		tests: []test{memberScripts, randomChanges},
	},
	{
		name:  "READY kept when the set changes",
		edits: []edit{{"internal/core/membership/rules.go", "c.setHash() != before {", "c.setHash() != before && c.setHash() == [32]byte{} {"}},
		tests: []test{memberScripts},
	},
	{
		name:  "a certificate checked against the newest generation",
		edits: []edit{{"internal/core/membership/chain.go", "g := c.At(header.Height)", "g := c.Latest()"}},
		tests: []test{{membershipFolder, "TestACertificateIsCheckedAgainstTheGenerationOfItsHeight"}},
	},
}
