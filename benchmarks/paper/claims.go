package main

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// claim is a figure of the paper, and the ratio that stands for it here.
type claim struct {
	text, paper string
	simulated   []comparison
	real        comparison // zero where there is none
	realNote    string
	why         reason
}

// reason explains simulated ratios within some bounds, and is left out beside others.
type reason struct {
	text        string
	least, most float64
}

func below(ratio float64, text string) reason { return reason{text, 0, ratio} }
func above(ratio float64, text string) reason { return reason{text, ratio, math.Inf(1)} }

type comparison struct{ of, over setting }

func versus(at sized, name, base string) comparison { return comparison{at(name), at(base)} }

func claims() []claim {
	return slices.Concat(latencyClaims(), throughputClaims(), faultClaims(), coreClaims())
}

func latencyClaims() []claim {
	at, relayed := epochOnWAN.alone().atN, largeWAN.alone().atN(16)
	const rounds = "Our Cobalt has four steps a round, with CONF and a real coin, and an epoch waits for the unluckiest of n agreements."
	return []claim{
		{
			"WAN latency, `mib5` over `beat`, n=16", "-36.5 %", []comparison{versus(at(16), "mib5", "beat")},
			versus(relayed, "mib5", "beat"), "relayed WAN", below(0.635, rounds),
		},
		{text: "the same, n=46", paper: "-30.9 %", simulated: []comparison{versus(at(46), "mib5", "beat")}, why: below(0.691, rounds)},
		{
			"WAN latency, `mib7` over `mib5`, n=16", "+25.9 %", []comparison{versus(at(16), "mib7", "mib5")},
			versus(relayed, "mib7", "mib5"), "relayed WAN", below(1.259, "The active set's votes decide while the learners' shards travel."),
		},
	}
}

func throughputClaims() []claim {
	overBeat := func(name string, n int, gain float64) claim {
		c := claim{
			text: fmt.Sprintf("WAN throughput, `%s` over `beat`, b=5000, n=%d", name, n), paper: fmt.Sprintf("%+.1f %%", gain),
			simulated: []comparison{versus(epochOnWAN.atN(n), name, "beat")},
			why:       above(1.1*(1+gain/100), "Without overlap, the rounds of `beat` count as well as its bytes."),
		}
		if n == 16 {
			c.real, c.realNote = versus(largeWAN.atN(n), name, "beat"), fmt.Sprintf("relayed WAN, b=%d", largeWAN.Batch)
		}
		return c
	}
	learners := claim{text: "peak throughput (here b=5000), `mib7` over `mib7b`, f = 5, 10, 15, 20", paper: "+6.3, +2.2, +5.9, +6.8 %"}
	learners.why = below(1, "Learners save messages but cost bytes, as the shards that decode a proposal fall from 5f+1 to 3f+1. We coalesce messages, so bytes decide.")
	for _, f := range sameFs[1:] {
		learners.simulated = append(learners.simulated, versus(epochOnWAN.atF(f), "mib7", "mib7b"))
	}
	learners.real, learners.realNote = versus(onMachine.atF(1), "mib7", "mib7b"), "loopback, f=1"
	return []claim{
		overBeat("mib5", 16, 96.5), overBeat("mib7", 16, 120.0),
		overBeat("mib5", 46, 110.4), overBeat("mib7", 46, 131.5), learners,
	}
}

func faultClaims() (all []claim) {
	crashes := below(1, "On a WAN a block has f batches fewer, quorums need the farthest replica, and voting the dead out is a second phase. On one machine they free its cores.")
	lateVotes := below(1.095, "Late votes still decide in one step, and FINISH ends the backup before a coin.")
	for _, kind := range []struct {
		text     string
		of, over fault
		paper    []string // by mainProtocols
		why      map[string]reason
	}{
		{"f crashed over failure-free", crash, healthy, []string{"+4.6 to 24.5 %", "+0.3 to 9.4 %", "+1.5 to 10.6 %"}, map[string]reason{"beat": crashes, "mib5": crashes, "mib7": crashes}},
		{"failure-free over f voting inconsistently", healthy, byzantine, []string{"+1.9 to 4.9 %", "+2.9 to 16.1 %", "+2.2 to 6.0 %"}, map[string]reason{"mib5": lateVotes}},
	} {
		compare := func(s setting) comparison { return comparison{s.withFault(kind.of), s.withFault(kind.over)} }
		for i, name := range mainProtocols {
			c := claim{
				text: fmt.Sprintf("%s, `%s` (here WAN, f = 1, 5, 10)", kind.text, name), paper: kind.paper[i],
				real: compare(brisk.withF(name, 1)), realNote: fmt.Sprintf("loopback, f=1, b=%d", brisk.Batch), why: kind.why[name],
			}
			for _, f := range faultFs {
				c.simulated = append(c.simulated, compare(epochOnWAN.withF(name, f)))
			}
			all = append(all, c)
		}
	}
	return all
}

func coreClaims() (all []claim) {
	compare := func(s setting) comparison { return comparison{s, s.withCores(1)} }
	for i, paper := range []string{"+9.0 %", "+23.8 %", "+15.9 %"} {
		name := mainProtocols[i]
		all = append(all, claim{
			fmt.Sprintf("two cores over one, LAN, f=1, `%s`", name), paper,
			[]comparison{compare(epochOnLAN.withF(name, 1))}, compare(brisk.withF(name, 1)), fmt.Sprintf("loopback, b=%d", brisk.Batch),
			above(0, "In the real runs the whole cluster shares the cores."),
		})
	}
	return all
}

func (r *results) claimTable() table {
	t := table{{"claim", "paper", "simulated", "real", "why they differ"}}
	var previous string
	for _, c := range claims() {
		var figures []string
		var ratios []float64
		for _, pair := range c.simulated {
			figures, ratios = append(figures, r.contrast(pair.of, pair.over)), append(ratios, r.ratio(pair.of, pair.over))
		}
		onProcesses := r.contrast(c.real.of, c.real.over)
		if onProcesses != absent {
			onProcesses += "; " + c.realNote
		}
		why := ""
		if typical := median(ratios); typical >= c.why.least && typical < c.why.most {
			why = c.why.text
		}
		if why != "" && why == previous {
			why = "The same."
		} else {
			previous = why
		}
		t.add(c.text, c.paper, strings.Join(figures, ", "), onProcesses, why)
	}
	return t
}
