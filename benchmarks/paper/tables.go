package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

const absent = "–"

// table is Markdown, with its heading in the first row.
type table [][]string

func (t *table) add(cells ...string) { *t = append(*t, cells) }

func (t table) String() string {
	if len(t) < 2 {
		return "Not measured yet.\n"
	}
	var text strings.Builder
	for i, row := range t {
		text.WriteString("| " + strings.Join(row, " | ") + " |\n")
		if i == 0 {
			text.WriteString(strings.Repeat("|---", len(row)) + "|\n")
		}
	}
	return text.String()
}

func formatted(format string, v float64) string {
	if !known(v) {
		return absent
	}
	return fmt.Sprintf(format, v)
}

func change(ratio float64) string  { return formatted("%+.0f %%", 100*(ratio-1)) }
func percent(share float64) string { return formatted("%.0f %%", 100*share) }

// number has about three digits, since runs differ by more than that.
func number(v float64) string {
	switch {
	case !known(v):
		return absent
	case v < 100:
		return decimal(v, 1)
	}
	unit := math.Pow(10, math.Floor(math.Log10(v))-2)
	return plain(math.Round(v/unit) * unit)
}

// plain has commas between the thousands, and no exponent.
func plain(v float64) string {
	if v < 1000 {
		return strconv.FormatFloat(v, 'g', 5, 64)
	}
	digits := decimal(v, 0)
	for at := len(digits) - 3; at > 0; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}

// spread gives the median, and the range if there are repeats.
func (r *results) spread(s setting, m metric) string {
	values := r.samples(s, m)
	if len(values) < 2 {
		return number(median(values))
	}
	return fmt.Sprintf("%s (%s to %s)", number(median(values)), number(slices.Min(values)), number(slices.Max(values)))
}

// contrast gives a ratio with its marks. The repeats of real settings ran in
// rounds, so it adds the range of the ratio over those.
func (r *results) contrast(s, base setting) string {
	text := change(r.ratio(s, base))
	if text == absent {
		return text
	}
	of, over := r.samples(s, s.headline()), r.samples(base, base.headline())
	if s.Source != measured || min(len(of), len(over)) < 2 {
		return text + r.marks(s, base)
	}
	ratios := make([]float64, min(len(of), len(over)))
	for i := range ratios {
		ratios[i] = of[i] / over[i]
	}
	return fmt.Sprintf("%s (%+.0f to %s)", text, 100*(slices.Min(ratios)-1), change(slices.Max(ratios)))
}

func (r *results) where(keep func(setting) bool) []setting {
	return slices.DeleteFunc(slices.Clone(r.settings), func(s setting) bool { return !keep(s) })
}

// protocolTable explains the protocols' throughput by their bytes and CPU time.
func (r *results) protocolTable(at sized) table {
	t := table{{"protocol", "n", "f", "tx/s", "over `beat`", "bytes sent a tx", "µs of CPU a tx", "latency at b=1, ms"}}
	for _, name := range allProtocols {
		s := at(name)
		if r.runs[s] != nil || r.runs[s.alone()] != nil {
			gain := ""
			if name != "beat" {
				gain = r.contrast(s, at("beat"))
			}
			t.add("`"+name+"`", fmt.Sprint(s.N), fmt.Sprint(s.F), r.spread(s, throughput)+r.marks(s), gain,
				number(r.of(s, bytesSent)), formatted("%.2f", r.of(s, cpuTime)), r.spread(s.alone(), latency)+r.marks(s.alone()))
		}
	}
	return t
}

func (r *results) wanTable() table {
	t := table{{"run", "tx/s", "latency at b=1, ms", "link use", "packets dropped", "cores used by the replicas"}}
	for _, s := range r.where(func(s setting) bool { return s.Source == measured && s.Network == wan && s.Load == saturated }) {
		t.add(s.describe(), r.spread(s, throughput), r.spread(s.alone(), latency),
			percent(r.of(s, func(o outcome) float64 { return linkUse(s, o) })),
			formatted("%.2f %%", r.of(s, func(o outcome) float64 { return 100 * o.DroppedFraction })),
			formatted("%.1f", r.of(s, func(o outcome) float64 { return o.TxPerSec * o.CPUMicrosPerTx * float64(s.N) / 1e6 })))
	}
	return t
}

func (r *results) curveTable() table {
	t := table{{"offered tx/s", "committed tx/s", "median, ms", "p99, ms"}}
	for _, s := range r.where(func(s setting) bool { return s.Load == paced }) {
		t.add(number(float64(s.Rate)), r.spread(s, throughput), r.spread(s, latency), r.spread(s, tail))
	}
	return t
}

func (r *results) ablationTable() table {
	t := table{{"run", "tx/s", "over the baseline", "µs of CPU a tx", "median latency, ms"}}
	for _, s := range r.where(func(s setting) bool { return s.Source == measured && s.Series == tuned.Series }) {
		base, verdict := s.without(""), "baseline"
		if base.Whole = false; s != base {
			verdict = r.contrast(s, base)
		}
		t.add(s.describe(), r.spread(s, throughput), verdict, formatted("%.2f", r.of(s, cpuTime)), r.spread(s, latency))
	}
	return t
}

func (r *results) calibrationTable() table {
	t := table{{"benchmark", "median"}}
	for key, value := range r.calibration {
		if p, ok := probes[key]; ok {
			t.add("`"+p.benchmark+"`", number(value)+" "+p.unit)
		}
	}
	slices.SortFunc(t[1:], slices.Compare)
	return t
}
