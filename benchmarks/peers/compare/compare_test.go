package main

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mibft/mib/benchmarks/peers/internal/wan"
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
		"mib":              {{90, 1, 2, nil}, {60, 1, 2, nil}, {80, 1, 2, nil}},
		"smartbft":         {{60, 1, 2, nil}, {80, 1, 2, nil}},
		"mib-wan-crash":    {{5, 1, 2, []uint64{10, 0, 10}}, {5, 1, 2, []uint64{30, 0, 10}}},
		"mib-2000":         {{2000, 30, 40, nil}},
		"cometbft-kv-2000": {{2000, 100, 400, nil}},
	}}
	text := r.markdown() + r.table() + r.svg()
	for _, want := range []string{
		"| floor | bare libraries | 3 | 100 (100 to 200) | – | – |",
		"| throughput, mib / floor | 0.80 | 0.30 to 0.90 | ≥ 0.7 | yes |",
		"| throughput, mib / smartbft | 1.14 | 0.75 to 1.50 | ≥ 2 | no |",
		"| median latency, mib-2000 / cometbft-kv-2000 | 0.30 | 0.30 to 0.30 | ≤ 0.2 | no |",
		"floor,2,200,,,\n", "mib,3,80,1.00,2.00,\n", "mib-wan-crash,2,5,1.00,2.00,30 0 10\n",
		"| n=6, at the peak | mib: 80 tx/s at 1 (2) ms | smartbft: 70 tx/s at 1 (2) ms |",
		// The mean of the two runs is 20, 0 and 10 on an axis up to 20.
		`points="70,40 293,40 293,190 517,190 517,115 740,115"`,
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

func TestRowsChooseScenarios(t *testing.T) {
	if all, err := scenariosOf(""); err != nil || len(all) != len(scenarios) {
		t.Errorf("the rows use %d of %d scenarios (%v)", len(all), len(scenarios), err)
	}
	chosen, err := scenariosOf("same-f,peak")
	if err != nil || len(chosen) != 3 || chosen[1].name != "smartbft-n4" || chosen[2].name != "smartbft" {
		t.Errorf("%v, %v", chosen, err)
	}
	if _, err := scenariosOf("peak,fastest"); err == nil || !strings.Contains(err.Error(), "wan-slow") {
		t.Errorf("an unknown row gives %v", err)
	}
}

// A run fails unless all is committed, which here takes a new leader.
func TestSmartBFTsClientsOutliveItsLeader(t *testing.T) {
	run := peerRun{Smart: &smartWAN, N: replicas, GCPercent: 100, Fault: wan.Crash, InFlight: 100, RequestTxs: 10}
	s, err := run.spawn(t.Context(), settings{warmup: time.Second, duration: 2 * time.Second}, t.TempDir())
	if err != nil || s.P99MS < float64((wan.Timeout/2).Milliseconds()) || len(s.EachSecond) != 3 {
		t.Errorf("%+v, %v", s, err)
	}
}
