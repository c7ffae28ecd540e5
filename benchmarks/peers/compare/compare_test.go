package main

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

// TestMain lets the test binary stand in for the command in a peer's process.
func TestMain(m *testing.M) {
	if slices.Contains(os.Args, "--"+peerFlag) {
		main()
		return
	}
	os.Exit(m.Run())
}

func TestPeersCommit(t *testing.T) {
	for _, c := range scenarios {
		if c.name != "smartbft" && c.name != "cometbft-kv-quick-2000" {
			continue
		}
		t.Run(c.name, func(t *testing.T) {
			// A run fails unless all that it submits is committed.
			s, err := c.run(t.Context(), settings{duration: 200 * time.Millisecond}, t.TempDir())
			if err != nil || s.P50MS <= 0 {
				t.Errorf("%+v, %v", s, err)
			}
		})
	}
}

func TestReport(t *testing.T) {
	r := report{scenarios: scenarios, samples: map[string][]sample{
		"floor":            {{TxPerSec: 100}, {TxPerSec: 200}, {TxPerSec: 100}},
		"mib":              {{90, 1, 2}, {60, 1, 2}, {80, 1, 2}},
		"smartbft":         {{60, 1, 2}, {80, 1, 2}},
		"mib-2000":         {{2000, 30, 40}},
		"cometbft-kv-2000": {{2000, 100, 400}},
	}}
	text := r.markdown() + r.table()
	for _, want := range []string{
		"| floor | bare libraries | 3 | 100 (100 to 200) | – | – |",
		"| throughput, mib / floor | 0.80 | 0.30 to 0.90 | ≥ 0.7 | yes |",
		"| throughput, mib / smartbft | 1.14 | 0.75 to 1.50 | ≥ 1.25 | no |",
		"| median latency, mib-2000 / cometbft-kv-2000 | 0.30 | 0.30 to 0.30 | ≤ 0.2 | no |",
		"floor,2,200,,\n", "mib,3,80,1.00,2.00\n",
	} {
		if !strings.Contains(text, want) {
			t.Errorf("%q is missing from:\n%s", want, text)
		}
	}
}

func TestGoalsNameScenarios(t *testing.T) {
	names := map[string]bool{}
	for _, c := range scenarios {
		names[c.name] = true
	}
	for _, g := range goals {
		if !names[g.of] || !names[g.over] {
			t.Errorf("%+v names no scenario", g)
		}
	}
}
