package main

import (
	"io"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mibft/mib/internal/lab/sim"
)

func testCalibration(t *testing.T) calibration {
	t.Helper()
	c, err := parseCalibration(benchmarkOutput())
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// The runs are simulated too, on a machine that is far from the guesses.
func TestTheFitPredictsRunsThatItHasNotSeen(t *testing.T) {
	c := testCalibration(t)
	truth := model{c, constants{sim.Overheads{Sync: 500e3, Burst: 200e3, Request: 300e3, ClientTx: 4e3, Slowdown: 1}, 1.5}}
	brief := func(s setting) point { return point{setting: s.twin(2), WarmupBlocks: 8, Blocks: 12} }
	run := func(m model, s setting) outcome {
		o, _, err := m.simulate(brief(s))
		if err != nil {
			t.Fatal(err)
		}
		return o
	}
	var targets []target
	for _, s := range []setting{onMachine.withF("mib5", 1), onMachine.withF("mib5", 1).withBatch(1), smallWAN.withF("mib5", 1)} {
		o := run(truth, s)
		targets = append(targets, target{brief(s), o.TxPerSec, o.CPUMicrosPerTx})
	}
	found, err := fitOverheads(t.Context(), c, targets)
	if err != nil {
		t.Fatal(err)
	}
	for _, s := range []setting{brisk.withF("mib7", 1), smallWAN.withF("mib5b", 1)} {
		miss := func(k constants) float64 { return math.Abs(run(model{c, k}, s).TxPerSec/run(truth, s).TxPerSec - 1) }
		if before, after := miss(logs{}.overheads()), miss(found); before < tolerance || after > tolerance/2 {
			t.Errorf("%s is off by %.2f under the guesses and by %.2f under %+v", s.describe(), before, after, found)
		}
	}
}

func TestFiguresAreMarkedByHeldOutRunsAlone(t *testing.T) {
	saved, g := &store{done: map[point]record{}}, group{}
	add := func(s setting, txPerSec float64) {
		p := point{setting: s}
		g.points, saved.done[p] = append(g.points, p), record{Point: &p, Outcome: outcome{TxPerSec: txPerSec}}
	}
	for s, simulation := range map[setting]float64{
		largeWAN.withN("mib5", 16): 120, largeWAN.withN("beat", 16): 130,
		smallWAN.withF("mib5", 1): 100, // fitted
		brisk.withF("mib7", 1):    100, brisk.withF("mib7", 1).withBatch(1): 50,
	} {
		add(s, 100)
		add(s.twin(2), simulation)
	}
	want := map[setting]doubt{
		epochOnWAN.withN("mib5", 16):                  trusted,
		epochOnWAN.withN("beat", 16):                  inaccurate,
		epochOnWAN.withN("mib7", 16):                  inaccurate, // the worse of the two
		epochOnWAN.withN("mib5", 31):                  extrapolated,
		epochOnWAN.withN("mib5", 16).withFault(crash): extrapolated,
		epochOnWAN.withF("mib5", 1):                   extrapolated,
		epochOnLAN.withF("mib7", 1):                   trusted,
		epochOnLAN.withF("mib7", 1).withBatch(10):     inaccurate,
	}
	for s := range want {
		add(s, 1)
	}
	r := gather(plan{g}, saved)
	for s, d := range want {
		if got := r.doubt(s); got != d {
			t.Errorf("%s is marked %q, want %q", s.describe(), got, d)
		}
	}
	if summary := r.accuracyTable().String(); !strings.Contains(summary, "| **all** | 4 | 25 % | 50 % | 2 |") {
		t.Errorf("want the errors of 0, 20, 30 and 50 %% in:\n%s", summary)
	}
	if targets := r.targets(2); len(targets) != 1 || targets[0].twin.setting != smallWAN.withF("mib5", 1).twin(2) {
		t.Errorf("the fit sees %+v", targets)
	}
}

func TestSimulationsFollowThePointsOfTheFit(t *testing.T) {
	seen, unseen := point{setting: fittedSettings[0]}, point{setting: brisk.withF("mib7", 1)}
	simulation := point{setting: epochOnWAN.withF("mib5", 1), Blocks: 1}
	saved, err := openStore(filepath.Join(t.TempDir(), resultsFile))
	if err != nil {
		t.Fatal(err)
	}
	r := runner{store: saved, whole: plan{{points: []point{seen, unseen, simulation}}}, progress: io.Discard}
	saved.apply(record{Calibration: testCalibration(t)})
	if todo := r.todo([]point{simulation}, false, false); !slices.Equal(todo, []point{simulation, seen}) {
		t.Errorf("a simulation needs %+v", todo)
	}
	if err := r.fit(t.Context()); err != nil || saved.overheads != nil {
		t.Errorf("without its point the fit gave %v, %v", saved.overheads, err)
	}
	for _, found := range []record{{Point: &seen}, {Overheads: &constants{}}, {Point: &simulation}, {Point: &unseen}} {
		saved.apply(found)
	}
	if len(saved.done) != 3 || saved.overheads == nil {
		t.Errorf("a point outside the fit left only %+v", saved)
	}
	if saved.apply(record{Point: &seen}); len(saved.done) != 2 || saved.overheads != nil {
		t.Errorf("a new point of the fit left %+v", saved)
	}
}
