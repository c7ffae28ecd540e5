package main

import (
	"fmt"
	"slices"
	"strings"
)

// A question is one row of the comparison: the scenarios that answer it, MiB's first.
type question struct {
	row, title string
	group      string
	scenarios  []string
}

// The groups of rows.
const (
	headline = "headline" // against the fastest peer
	faults   = "faults"   // on the long links
	others   = "others"
)

var questions = []question{
	{"peak", "n=6, at the peak", headline, []string{"mib", "smartbft"}},
	{"2000", "n=6, at 2,000 tx/s", headline, []string{"mib-2000", "smartbft-2000"}},
	{"40000", "n=6, at 40,000 tx/s", headline, []string{"mib-40000", "smartbft-40000"}},
	{"same-f", "f=1, at the peak", headline, []string{"mib", "smartbft-n4"}},
	{"n16-peak", "n=16, at the peak", headline, []string{"mib-n16", "smartbft-n16"}},
	{"n16-2000", "n=16, at 2,000 tx/s", headline, []string{"mib-n16-2000", "smartbft-n16-2000"}},
	{"wan", "100 ms round trips", faults, []string{"mib-wan", "smartbft-wan", "cometbft-wan"}},
	{"wan-crash", "100 ms round trips, one node crashes", faults, []string{"mib-wan-crash", "smartbft-wan-crash", "cometbft-wan-crash"}},
	{"wan-slow", "100 ms round trips, one node is slowed", faults, []string{"mib-wan-slow", "smartbft-wan-slow", "cometbft-wan-slow"}},
	{"n31-peak", "n=31, at the peak", others, []string{"mib-n31", "smartbft-n31"}},
	{"floor", "n=6, beside the bare libraries", others, []string{"mib", "floor"}},
	{"faulty", "n=6, with a faulty replica", others, []string{"mib", "mib-crash", "mib-split-votes"}},
	{"loads", "n=6, under other loads", others, []string{"mib", "mib-short-queue", "mib-one-entry"}},
	{"cometbft-peak", "n=6, at the peak", others, []string{"mib", "cometbft-noop", "cometbft-kv"}},
	{"cometbft-2000", "n=6, at 2,000 tx/s", others, []string{"mib-2000", "cometbft-kv-2000", "cometbft-kv-quick-2000"}},
}

// rowNames describes the values of --rows.
func rowNames() string {
	var groups []string
	for _, group := range []string{headline, faults, others} {
		var rows []string
		for _, q := range questions {
			if q.group == group {
				rows = append(rows, q.row)
			}
		}
		groups = append(groups, fmt.Sprintf("%s (%s)", group, strings.Join(rows, ", ")))
	}
	return strings.Join(groups, ", ")
}

// scenariosOf returns the scenarios of a list of rows and groups, or of all if it
// is empty. Those of one row are neighbours, so that they meet the same machine.
func scenariosOf(list string) (chosen []scenario, err error) {
	for name := range strings.SplitSeq(list, ",") {
		known := false
		for _, q := range questions {
			if list != "" && name != q.row && name != q.group {
				continue
			}
			known = true
			for _, wanted := range q.scenarios {
				if named := isNamed(wanted); !slices.ContainsFunc(chosen, named) {
					chosen = append(chosen, scenarios[slices.IndexFunc(scenarios, named)])
				}
			}
		}
		if !known {
			return nil, fmt.Errorf("--rows has no %q: choose from %s", name, rowNames())
		}
	}
	return chosen, nil
}

func isNamed(name string) func(scenario) bool {
	return func(c scenario) bool { return c.name == name }
}
