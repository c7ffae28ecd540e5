package main

import (
	"fmt"
	"slices"
	"strings"
)

// claim is a figure of the paper, and the ratio that stands for it here.
type claim struct {
	text, paper string
	simulated   []comparison
	real        comparison // zero where there is none
	realNote    string
}

type comparison struct{ of, over setting }

func versus(at sized, name, base string) comparison { return comparison{at(name), at(base)} }

func claims() []claim {
	return slices.Concat(latencyClaims(), throughputClaims(), faultClaims(), coreClaims())
}

func latencyClaims() []claim {
	at, relayed := epochOnWAN.alone().atN, largeWAN.alone().atN(16)
	return []claim{
		{"WAN latency, `mib5` over `beat`, n=16", "-36.5 %", []comparison{versus(at(16), "mib5", "beat")}, versus(relayed, "mib5", "beat"), "relayed WAN"},
		{text: "the same, n=46", paper: "-30.9 %", simulated: []comparison{versus(at(46), "mib5", "beat")}},
		{"WAN latency, `mib7` over `mib5`, n=16", "+25.9 %", []comparison{versus(at(16), "mib7", "mib5")}, versus(relayed, "mib7", "mib5"), "relayed WAN"},
	}
}

func throughputClaims() []claim {
	overBeat := func(name string, n int, paper string) claim {
		c := claim{
			text: fmt.Sprintf("WAN throughput, `%s` over `beat`, b=5000, n=%d", name, n), paper: paper,
			simulated: []comparison{versus(epochOnWAN.atN(n), name, "beat")},
		}
		if n == 16 {
			c.real, c.realNote = versus(largeWAN.atN(n), name, "beat"), fmt.Sprintf("relayed WAN, b=%d", largeWAN.Batch)
		}
		return c
	}
	learners := claim{text: "peak throughput (here b=5000), `mib7` over `mib7b`, f = 5, 10, 15, 20", paper: "+6.3, +2.2, +5.9, +6.8 %"}
	for _, f := range sameFs[1:] {
		learners.simulated = append(learners.simulated, versus(epochOnWAN.atF(f), "mib7", "mib7b"))
	}
	learners.real, learners.realNote = versus(onMachine.atF(1), "mib7", "mib7b"), "loopback, f=1"
	return []claim{
		overBeat("mib5", 16, "+96.5 %"), overBeat("mib7", 16, "+120.0 %"),
		overBeat("mib5", 46, "+110.4 %"), overBeat("mib7", 46, "+131.5 %"), learners,
	}
}

func faultClaims() (all []claim) {
	for _, kind := range []struct {
		text     string
		of, over fault
		paper    []string // by mainProtocols
	}{
		{"f crashed over failure-free", crash, healthy, []string{"+4.6 to 24.5 %", "+0.3 to 9.4 %", "+1.5 to 10.6 %"}},
		{"failure-free over f voting inconsistently", healthy, byzantine, []string{"+1.9 to 4.9 %", "+2.9 to 16.1 %", "+2.2 to 6.0 %"}},
	} {
		compare := func(s setting) comparison { return comparison{s.withFault(kind.of), s.withFault(kind.over)} }
		for i, name := range mainProtocols {
			c := claim{
				text: fmt.Sprintf("%s, `%s` (here WAN, f = 1, 5, 10)", kind.text, name), paper: kind.paper[i],
				real: compare(onMachine.withF(name, 1)), realNote: "loopback, f=1",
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
			[]comparison{compare(epochOnLAN.withF(name, 1))}, compare(onMachine.withF(name, 1)), "cores shared by the cluster",
		})
	}
	return all
}

func (r *results) claimTable() table {
	t := table{{"claim", "paper", "simulated", "real"}}
	for _, c := range claims() {
		var figures []string
		for _, pair := range c.simulated {
			figures = append(figures, change(r.ratio(pair.of, pair.over)))
		}
		onProcesses := change(r.ratio(c.real.of, c.real.over))
		if onProcesses != absent {
			onProcesses += " (" + c.realNote + ")"
		}
		t.add(c.text, c.paper, strings.Join(figures, ", "), onProcesses)
	}
	return t
}
