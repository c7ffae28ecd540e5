package main

import (
	"fmt"
	"html"
	"math"
	"slices"
	"strings"
	"time"
)

// The plot's geometry, in pixels. There is a panel for each row, one below another.
const (
	plotWidth, panelHeight = 760, 230
	plotLeft, plotRight    = 70, 740
	plotTop, plotBottom    = 40, 190 // within a panel
	secondsPerTick         = 5
)

var lineColours = []string{"#0072b2", "#d55e00", "#009e73"}

// meanTimeline averages a scenario's runs, second by second.
func (r *report) meanTimeline(name string) (mean []float64) {
	for _, s := range r.samples[name] {
		mean = append(mean, make([]float64, max(0, len(s.EachSecond)-len(mean)))...)
		for second, count := range s.EachSecond {
			mean[second] += float64(count) / float64(len(r.samples[name]))
		}
	}
	return mean
}

// svg plots the throughput over time of the rows on the long links. It is empty if none has run.
func (r *report) svg() string {
	var panels []string
	for _, q := range questions {
		if panel := r.panel(q); panel != "" {
			panels = append(panels, fmt.Sprintf("<g transform=\"translate(0 %d)\">\n%s</g>\n", len(panels)*panelHeight, panel))
		}
	}
	if len(panels) == 0 {
		return ""
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="12">`+
		"\n"+`<rect width="100%%" height="100%%" fill="white"/>`+"\n%s</svg>\n", plotWidth, len(panels)*panelHeight, strings.Join(panels, ""))
}

func (r *report) panel(q question) string {
	var lines [][]float64
	seconds, highest := 0, 1.0
	for _, name := range q.scenarios {
		line := r.meanTimeline(name)
		lines, seconds, highest = append(lines, line), max(seconds, len(line)), slices.Max(append([]float64{highest}, line...))
	}
	if seconds == 0 {
		return ""
	}
	step := gridStep(highest)
	top := math.Ceil(highest/step) * step
	x := func(second float64) float64 { return plotLeft + (plotRight-plotLeft)*second/float64(seconds) }
	y := func(rate float64) float64 { return plotBottom - (plotBottom-plotTop)*rate/top }

	var out strings.Builder
	text := func(x, y float64, style, words string) {
		fmt.Fprintf(&out, "<text x=\"%.0f\" y=\"%.0f\" %s>%s</text>\n", x, y, style, html.EscapeString(words))
	}
	text(plotLeft, plotTop-20, `font-weight="bold"`, q.title+": tx/s")
	if q.row != "wan" {
		from := x(float64(r.warmup*wanWarmups) / float64(time.Second))
		fmt.Fprintf(&out, "<rect x=\"%.0f\" y=\"%d\" width=\"%.0f\" height=\"%d\" fill=\"#f2f2f2\"/>\n", from, plotTop, plotRight-from, plotBottom-plotTop)
		text(from+4, plotTop-4, `fill="#555"`, "the fault, from here on")
	}
	for rate := 0.0; rate <= top; rate += step {
		fmt.Fprintf(&out, "<path d=\"M%d %.0fH%d\" stroke=\"#ddd\"/>\n", plotLeft, y(rate), plotRight)
		text(plotLeft-6, y(rate)+4, `text-anchor="end"`, fmt.Sprintf("%.0f", rate))
	}
	for second := 0; second <= seconds; second += secondsPerTick {
		text(x(float64(second)), plotBottom+16, `text-anchor="middle"`, fmt.Sprint(second, " s"))
	}
	for i, line := range lines {
		var points []string
		for second, rate := range line {
			points = append(points, fmt.Sprintf("%.0f,%.0f %.0f,%.0f", x(float64(second)), y(rate), x(float64(second+1)), y(rate)))
		}
		fmt.Fprintf(&out, "<polyline points=\"%s\" fill=\"none\" stroke=\"%s\" stroke-width=\"2\"/>\n", strings.Join(points, " "), lineColours[i])
		system := scenarios[slices.IndexFunc(scenarios, isNamed(q.scenarios[i]))].system
		text(plotRight-float64(len(lines)-i)*75, plotTop-20, `font-weight="bold" fill="`+lineColours[i]+`"`, strings.Fields(system.name)[0])
	}
	return out.String()
}

// gridStep is a round distance that gives two to five lines up to highest.
func gridStep(highest float64) float64 {
	for decade := 1.0; ; decade *= 10 {
		for _, step := range []float64{decade, 2 * decade, 5 * decade} {
			if highest <= 5*step {
				return step
			}
		}
	}
}
