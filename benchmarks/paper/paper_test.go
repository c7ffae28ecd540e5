package main

import (
	"context"
	"encoding/csv"
	"fmt"
	"image/png"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// benchmarkOutput is what go test would print if every probe gave 1, 2 and 90.
func benchmarkOutput() string {
	var text strings.Builder
	for _, p := range probes {
		for _, value := range []int{90, 1, 2} {
			fmt.Fprintf(&text, "Benchmark%s \t 100\t 7 other/op\t %d %s\n", p.benchmark, value, p.unit)
		}
	}
	return text.String()
}

// trial runs a tiny simulated plan in a folder of its own.
type trial struct {
	*testing.T
	out          string
	calibrations int
}

func tinyPlan() plan {
	once := func(s setting) point { return point{setting: s, Blocks: 1} }
	return plan{
		{"sim-a", []point{once(epochOnWAN.withF("beat", 1)), once(epochOnWAN.withF("mib5", 1))}},
		{"sim-b", []point{
			once(epochOnWAN.withF("mib5", 1)), once(epochOnWAN.withF("mib5", 1).withFault(crash)),
			{setting: onLAN.withF("mib5", 1), WarmupBlocks: 4, Blocks: 4},
		}},
	}
}

// run returns how many points ran.
func (t *trial) run(o options) int {
	t.Helper()
	var progress strings.Builder
	o.out = t.out
	err := evaluate(t.Context(), o, tinyPlan(), func(context.Context) (calibration, error) {
		t.calibrations++
		return parseCalibration(benchmarkOutput())
	}, &progress)
	if err != nil {
		t.Fatalf("%v after:\n%s", err, &progress)
	}
	return strings.Count(progress.String(), "[simulated ")
}

func (t *trial) read(name string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(t.out, name))
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestRunsResumesAndReports(test *testing.T) {
	t := &trial{T: test, out: test.TempDir()}
	for _, step := range []struct {
		what                 string
		o                    options
		points, calibrations int
	}{
		{"no time", options{budget: time.Nanosecond}, 0, 0},
		{"one group", options{only: "-a$"}, 2, 1},
		{"no time again", options{budget: time.Nanosecond}, 0, 1},
		{"the rest", options{}, 2, 1},
		{"nothing left", options{}, 0, 1},
		{"one group again", options{only: "-b$", redo: true}, 3, 1},
		{"new costs", options{only: costsGroup, redo: true}, 0, 2},
		{"all under the new costs", options{}, 4, 2},
	} {
		if points := t.run(step.o); points != step.points || t.calibrations != step.calibrations {
			t.Fatalf("%s: %d points ran, with %d calibrations so far; want %d and %d", step.what, points, t.calibrations, step.points, step.calibrations)
		}
	}
	rows, err := csv.NewReader(strings.NewReader(t.read(csvFile))).ReadAll()
	if err != nil || len(rows) != 5 || slices.ContainsFunc(rows[1:], func(row []string) bool { return row[0] != "simulated" }) {
		t.Errorf("want four simulated rows, got %v, %v", rows, err)
	}
	if _, err := png.Decode(strings.NewReader(t.read("faults.png"))); err != nil {
		t.Error(err)
	}
	report := t.read(reportFile)
	for text, want := range map[string]bool{"4 of 4 points": true, "(faults.png)": true, "n²+n = 132 | 120 + 12": true, "real.png": false, "NaN": false} {
		if strings.Contains(report, text) != want {
			t.Errorf("%q in the report: want %v", text, want)
		}
	}
}

func TestATornLastLineCostsOnlyItsPoint(test *testing.T) {
	t := &trial{T: test, out: test.TempDir()}
	t.run(options{})
	before := t.read(csvFile)
	if err := os.Truncate(filepath.Join(t.out, resultsFile), int64(len(t.read(resultsFile))-20)); err != nil {
		t.Fatal(err)
	}
	if first, second := t.run(options{}), t.run(options{}); first != 1 || second != 0 || t.read(csvFile) != before {
		t.Errorf("%d and then %d points ran, want 1 and 0 and the same figures", first, second)
	}
}

func TestBadInputIsNamed(t *testing.T) {
	for _, c := range []struct {
		o           options
		saved, want string
	}{
		{options{only: "("}, "", "--only"},
		{options{only: "typo"}, "", "matches no group"},
		{options{budget: -1}, "", "negative"},
		{options{stretch: -1}, "", "--stretch"},
		{options{only: "real"}, "", "--mib"},
		{options{}, "\n{}\n", "results.jsonl:2"},
		{options{}, `{"Version":1}` + "\n", "format 1"},
	} {
		c.o.out = t.TempDir()
		if err := os.WriteFile(filepath.Join(c.o.out, resultsFile), []byte(c.saved), 0o644); err != nil {
			t.Fatal(err)
		}
		if err := evaluate(t.Context(), c.o, fullPlan(2), nil, io.Discard); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v gave %v, want %q", c, err, c.want)
		}
	}
}

func TestThePlanFillsEveryClaimAndPanel(t *testing.T) {
	whole, saved := fullPlan(2), &store{done: map[point]record{}}
	for _, p := range whole.points() {
		saved.done[p] = record{Point: &p, Outcome: outcome{TxPerSec: 1, P50MS: 1}}
	}
	r := gather(whole, saved)
	for _, c := range claims() {
		if c.realNote != "" {
			c.simulated = append(c.simulated, c.real)
		}
		for _, pair := range c.simulated {
			if !known(r.ratio(pair.of, pair.over)) {
				t.Errorf("%s needs %s and %s", c.text, pair.of.describe(), pair.over.describe())
			}
		}
	}
	for _, f := range r.figures() {
		if at := slices.IndexFunc(f.panels, panel.empty); at >= 0 {
			t.Errorf("%s: no point is planned for %q", f.file, f.panels[at].title)
		}
	}
	for _, s := range fittedSettings {
		if r.runs[s] == nil {
			t.Errorf("the fit needs %s", s.describe())
		}
	}
	for _, s := range r.settings {
		if s.Source == measured && len(r.runs[s]) < 2 {
			t.Errorf("%s has no repeat", s.describe())
		}
	}
	for _, s := range []setting{brisk.withF("mib5", 1), brisk.withF("mib5", 1).withCores(1)} {
		if twin, ok := r.twinOf(s); !ok || twin.Cores != 2-s.Cores {
			t.Errorf("the twin of %s is %+v", s.describe(), twin)
		}
	}
}

func TestRealPointsRunInRounds(t *testing.T) {
	points := newBatch(fullPlan(2).points(), measured, 1, 1).points
	for i, p := range points[1:] {
		if before := points[i]; p.setting == before.setting || p.Repeat < before.Repeat {
			t.Errorf("run %d of %s follows run %d of %s", p.Repeat, p.describe(), before.Repeat, before.describe())
		}
	}
}

func TestOnlyTheCurveAndItsOwnAblationsSendWholeProposals(t *testing.T) {
	var sizes []int
	for _, p := range fullPlan(2).points() {
		if p.Whole && p.Load != paced && p.Repeat == 0 {
			sizes = append(sizes, p.N)
		}
		if p.Source == measured && strings.Contains(benchOptions("", p).Env[0], wholeProposals) == p.Whole || p.Load == paced && !p.Whole {
			t.Errorf("%s runs with %v", p.describe(), benchOptions("", p).Env)
		}
	}
	if !slices.Equal(sizes, []int{6, 16}) {
		t.Errorf("whole proposals are on at n=%v", sizes)
	}
}

func TestAxesHaveNoExponents(t *testing.T) {
	for v, want := range map[float64]string{0: "0", 2.5: "2.5", 0.1 * 3: "0.3", 2e4: "20,000", 1.5e6: "1,500,000"} {
		if got := plain(v); got != want {
			t.Errorf("%v is shown as %q, want %q", v, got, want)
		}
	}
}

func TestCalibrationTakesMediansAndNamesWhatIsMissing(t *testing.T) {
	if c, err := parseCalibration(benchmarkOutput()); err != nil || c["sign"] != 2 {
		t.Errorf("got %v, %v", c, err)
	}
	_, err := parseCalibration(strings.ReplaceAll(benchmarkOutput(), "Mempool", "Renamed"))
	if err == nil || !strings.Contains(err.Error(), "BenchmarkMempool") {
		t.Errorf("got %v", err)
	}
}

func FuzzParsers(f *testing.F) {
	f.Add(benchmarkOutput())
	f.Add(`{"Version":2,"Point":{"N":6},"Outcome":{"TxPerSec":1}}` + "\n" + `{"Version":2,"Calibration":{"sign":2}}`)
	f.Fuzz(func(t *testing.T, text string) {
		if c, err := parseCalibration(text); err == nil && len(c) != len(probes) {
			t.Errorf("a calibration has %d of %d probes", len(c), len(probes))
		}
		s := store{done: map[point]record{}}
		_ = s.read([]byte(text))
		for p, r := range s.done {
			if *r.Point != p {
				t.Errorf("%+v is filed under %+v", r, p)
			}
		}
	})
}
