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

// A measure is a figure, and which way it is better.
type measure struct {
	name     string
	of       figure
	relation string
}

var (
	rate = measure{"throughput", throughput, "≥"}
	p50  = measure{"median latency", medianLatency, "≤"}
	p99  = measure{"p99 latency", tailLatency, "≤"}
)

// A goal bounds the ratio of two scenarios' medians.
type goal struct {
	of, over string
	measure  measure
	bound    float64
}

var goals = []goal{
	{"mib", "smartbft", rate, 2},
	{"mib", "smartbft-n4", rate, 1.6},
	{"mib-2000", "smartbft-2000", p50, 1},
	{"mib-2000", "smartbft-2000", p99, 1},
	{"mib-40000", "smartbft-40000", p50, 1},
	{"mib-40000", "smartbft-40000", p99, 1},
	{"mib-n16", "smartbft-n16", rate, 1.5},
	{"mib-n16-2000", "smartbft-n16-2000", p50, 2},
	{"mib-n31", "mib-n16", rate, 0.35},
	{"mib-n31", "smartbft-n31", rate, 1},
	{"mib-wan", "smartbft-wan", rate, 1},
	{"mib-wan", "cometbft-wan", rate, 1},
	{"mib-wan-crash", "smartbft-wan-crash", rate, 1},
	{"mib-wan-crash", "cometbft-wan-crash", rate, 1},
	{"mib-wan-slow", "smartbft-wan-slow", rate, 1},
	{"mib-wan-slow", "cometbft-wan-slow", rate, 1},
	{"mib", "floor", rate, 0.7},
	{"mib", "cometbft-noop", rate, 4},
	{"mib", "cometbft-kv", rate, 4},
	{"mib-crash", "mib", rate, 0.85},
	{"mib-split-votes", "mib", rate, 0.85},
	{"mib-2000", "cometbft-kv-2000", p50, 0.2},
	{"mib-2000", "cometbft-kv-quick-2000", p50, 0.2},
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
	text := fmt.Sprintf("On loopback, %d-byte transactions, %d cores for everything, %s/%s, %s.\n",
		txSize, runtime.GOMAXPROCS(0), runtime.GOOS, runtime.GOARCH, runtime.Version())
	text += fmt.Sprintf("Each run is %v after %v of warm-up. Figures are medians, with the range of the runs.\n", r.duration, r.warmup)
	text += r.summary() + heading("scenario", "settings", "runs", "tx/s", "median latency, ms", "p99, ms")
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

// summary sets the systems of each row side by side.
func (r *report) summary() (text string) {
	for _, q := range questions {
		var cells []string
		for _, name := range q.scenarios {
			if len(r.samples[name]) == 0 {
				continue
			}
			cell := fmt.Sprintf("%s: %.0f tx/s", name, median(r.values(name, throughput)))
			if latency := median(r.values(name, medianLatency)); latency > 0 {
				cell += fmt.Sprintf(" at %.0f (%.0f) ms", latency, median(r.values(name, tailLatency)))
			}
			cells = append(cells, cell)
		}
		if len(cells) > 1 {
			text += row(q.title, cells[0], strings.Join(cells[1:], "; "))
		}
	}
	if text == "" {
		return ""
	}
	return heading("row", "MiB, with its median (p99) latency", "beside it") + text
}

// judge returns a goal's row, or "" if one of its scenarios has not run.
func (r *report) judge(g goal) string {
	of, over := r.values(g.of, g.measure.of), r.values(g.over, g.measure.of)
	rounds := make([]float64, min(len(of), len(over)))
	if len(rounds) == 0 {
		return ""
	}
	for i := range rounds {
		rounds[i] = of[i] / over[i]
	}
	ratio, met := median(of)/median(over), "no"
	if latency := g.measure.relation == "≤"; latency && ratio <= g.bound || !latency && ratio >= g.bound {
		met = "yes"
	}
	return row(fmt.Sprintf("%s, %s / %s", g.measure.name, g.of, g.over), fmt.Sprintf("%.2f", ratio),
		fmt.Sprintf("%.2f to %.2f", slices.Min(rounds), slices.Max(rounds)), fmt.Sprint(g.measure.relation, " ", g.bound), met)
}

// table is every measurement as CSV. No field needs quoting.
func (r *report) table() string {
	text := "scenario,round,tx_per_sec,latency_p50_ms,latency_p99_ms,tx_each_second\n"
	for _, c := range r.scenarios {
		for i, s := range r.samples[c.name] {
			latency := ","
			if s.P50MS > 0 {
				latency = fmt.Sprintf("%.2f,%.2f", s.P50MS, s.P99MS)
			}
			text += fmt.Sprintf("%s,%d,%.0f,%s,%s\n", c.name, i+1, s.TxPerSec, latency, strings.Trim(fmt.Sprint(s.EachSecond), "[]"))
		}
	}
	return text
}
