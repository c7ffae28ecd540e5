package main

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
)

type report struct {
	settings
	scenarios []scenario
	samples   map[string][]sample // by scenario, one a round
}

type figure func(sample) float64

func throughput(s sample) float64    { return s.TxPerSec }
func medianLatency(s sample) float64 { return s.P50MS }
func tailLatency(s sample) float64   { return s.P99MS }

// A goal bounds the ratio of two scenarios' medians: throughput from below, or
// latency from above.
type goal struct {
	of, over string
	latency  bool
	bound    float64
}

var goals = []goal{
	{"mib", "floor", false, 0.7},
	{"mib", "smartbft", false, 1.25},
	{"mib", "cometbft-noop", false, 4},
	{"mib", "cometbft-kv", false, 4},
	{"mib-crash", "mib", false, 0.85},
	{"mib-split-votes", "mib", false, 0.85},
	{"mib-2000", "cometbft-kv-2000", true, 0.2},
	{"mib-2000", "cometbft-kv-quick-2000", true, 0.2},
}

func (r *report) values(name string, f figure) (values []float64) {
	for _, s := range r.samples[name] {
		values = append(values, f(s))
	}
	return values
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// spread writes the median and the range.
func spread(format string, values []float64) string {
	if slices.Max(values) == 0 {
		return "–"
	}
	return fmt.Sprintf(format+" ("+format+" to "+format+")", median(values), slices.Min(values), slices.Max(values))
}

func row(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |\n" }

func heading(cells ...string) string {
	return "\n" + row(cells...) + strings.Repeat("|---", len(cells)) + "|\n"
}

func (r *report) markdown() string {
	text := fmt.Sprintf("n=%d on loopback, %d-byte transactions, %d cores for everything, %s/%s, %s.\n",
		replicas, txSize, runtime.GOMAXPROCS(0), runtime.GOOS, runtime.GOARCH, runtime.Version())
	text += fmt.Sprintf("Each run is %v after %v of warm-up. Figures are medians, with the range of the runs.\n", r.duration, r.warmup)
	text += heading("scenario", "settings", "runs", "tx/s", "median latency, ms", "p99, ms")
	var systems []*system
	for _, c := range r.scenarios {
		if runs := len(r.samples[c.name]); runs > 0 {
			text += row(c.name, c.about, fmt.Sprint(runs), spread("%.0f", r.values(c.name, throughput)),
				spread("%.1f", r.values(c.name, medianLatency)), spread("%.1f", r.values(c.name, tailLatency)))
			if !slices.Contains(systems, c.system) {
				systems = append(systems, c.system)
			}
		}
	}
	var ratios string
	for _, g := range goals {
		ratios += r.judge(g)
	}
	if ratios != "" {
		text += heading("ratio", "of medians", "round by round", "target", "met") + ratios
	}
	text += heading("system", "does for each transaction", "leaves out")
	for _, s := range systems {
		text += row(s.name, s.does, s.leavesOut)
	}
	return text
}

// judge returns a goal's row, or "" if one of its scenarios has not run.
func (r *report) judge(g goal) string {
	f, name, relation := throughput, "throughput", "≥"
	if g.latency {
		f, name, relation = medianLatency, "median latency", "≤"
	}
	of, over := r.values(g.of, f), r.values(g.over, f)
	rounds := make([]float64, min(len(of), len(over)))
	if len(rounds) == 0 {
		return ""
	}
	for i := range rounds {
		rounds[i] = of[i] / over[i]
	}
	ratio, met := median(of)/median(over), "no"
	if median(over) > 0 && (g.latency && ratio <= g.bound || !g.latency && ratio >= g.bound) {
		met = "yes"
	}
	return row(fmt.Sprintf("%s, %s / %s", name, g.of, g.over), fmt.Sprintf("%.2f", ratio),
		fmt.Sprintf("%.2f to %.2f", slices.Min(rounds), slices.Max(rounds)), fmt.Sprint(relation, " ", g.bound), met)
}

// table is every measurement as CSV. No field needs quoting.
func (r *report) table() string {
	text := "scenario,round,tx_per_sec,latency_p50_ms,latency_p99_ms\n"
	for _, c := range r.scenarios {
		for i, s := range r.samples[c.name] {
			latency := ","
			if s.P50MS > 0 {
				latency = fmt.Sprintf("%.2f,%.2f", s.P50MS, s.P99MS)
			}
			text += fmt.Sprintf("%s,%d,%.0f,%s\n", c.name, i+1, s.TxPerSec, latency)
		}
	}
	return text
}
