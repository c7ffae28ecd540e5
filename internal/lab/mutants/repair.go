package main

var windowGap = simulated("TestAGapInTheWindowLetsNoRepeatThrough")

var repairMutants = []mutant{
	{
		name:  "a window with damaged IDs is relied on",
		edits: []edit{{"internal/core/gaps.go", "return !c.gaps.open && ", "return "}},
		tests: []test{windowGap},
	},
	{
		name:  "repaired IDs never reach the window",
		edits: []edit{{"internal/core/gaps.go", "c.cfg.Window.Fill(b.Header.FirstIndex, b.IDs)", ""}},
		tests: []test{windowGap},
	},
	{
		name:  "a repair takes unchecked IDs",
		edits: []edit{{"internal/core/repair.go", "checkpoint.Verify(reply, ask.key, c.certifies)", "func() ([]*block.Block, error) { b, _, err := checkpoint.SplitList(reply); if err != nil { return nil, err }; return []*block.Block{b}, nil }()"}},
		tests: []test{simulated("TestRepairAgainstEachLiarAndOldLinks")},
	},
}
