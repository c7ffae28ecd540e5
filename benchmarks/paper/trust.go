package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

const (
	// tolerance is the largest error of a simulated figure that is trusted.
	tolerance = 0.25
	// Clusters up to this size are unlike larger ones, whose fixed costs dominate.
	smallCluster = 8
)

// doubt is why a simulated figure cannot be trusted, and the mark that it gets.
type doubt string

const (
	trusted      doubt = ""
	extrapolated doubt = "†" // no real run is like it
	inaccurate   doubt = "‡" // the simulator misses the real run that is most like it
)

// check is a real setting beside its simulation.
type check struct {
	setting
	twin setting
	miss float64 // the size of the error, as a share of the real figure
}

// checks are those that the fit has seen, or else those that it has not.
func (r *results) checks(fitted bool) (all []check) {
	for _, s := range r.settings {
		if twin, ok := r.twinOf(s); ok && s.fitted() == fitted {
			all = append(all, check{s, twin, math.Abs(r.ratio(twin, s) - 1)})
		}
	}
	return all
}

// speaksFor lets loopback stand for a LAN, and a relayed WAN for the assumed one.
func (c check) speaksFor(s setting) bool {
	return (c.Network == wan) == (s.Network == wan) && c.Load == s.Load && c.Fault == s.Fault && (c.Cores == 1) == (s.Cores == 1) &&
		(c.N <= smallCluster) == (s.N <= smallCluster) && s.N <= max(c.N, smallCluster)
}

// doubt judges by the held-out run of the same protocol, if there is one, with
// the nearest batch. Of several such runs the worst counts.
func (r *results) doubt(s setting) doubt {
	if s.Shared || r.runs[s] == nil { // real, or shown only beside its real run
		return trusted
	}
	alike := slices.DeleteFunc(slices.Clone(r.heldOut), func(c check) bool { return !c.speaksFor(s) })
	if len(alike) == 0 {
		return extrapolated
	}
	if other := func(c check) bool { return c.Protocol != s.Protocol }; slices.ContainsFunc(alike, func(c check) bool { return !other(c) }) {
		alike = slices.DeleteFunc(alike, other)
	}
	distance := func(c check) float64 { return math.Abs(math.Log(float64(c.Batch) / float64(s.Batch))) }
	nearest := slices.MinFunc(alike, func(a, b check) int {
		return cmp.Or(cmp.Compare(distance(a), distance(b)), cmp.Compare(b.miss, a.miss))
	})
	if nearest.miss > tolerance {
		return inaccurate
	}
	return trusted
}

// marks are those of a figure that rests on several settings.
func (r *results) marks(settings ...setting) (text string) {
	for _, d := range []doubt{extrapolated, inaccurate} {
		if slices.ContainsFunc(settings, func(s setting) bool { return r.doubt(s) == d }) {
			text += string(d)
		}
	}
	return text
}

// accuracyTable sums up the held-out runs, all together and by kind.
func (r *results) accuracyTable() table {
	t := table{{"real settings that the fit has not seen", "how many", "median error", "largest error", "within " + percent(tolerance)}}
	for _, kind := range []struct {
		name string
		has  func(check) bool
	}{
		{"**all**", func(check) bool { return true }},
		{"loopback, throughput", func(c check) bool { return c.Network != wan && c.Load != lone }},
		{"loopback, latency", func(c check) bool { return c.Network != wan && c.Load == lone }},
		{"relayed WAN, throughput", func(c check) bool { return c.Network == wan && c.Load != lone }},
		{"relayed WAN, latency", func(c check) bool { return c.Network == wan && c.Load == lone }},
	} {
		var misses []float64
		within := 0
		for _, c := range r.heldOut {
			if kind.has(c) {
				if misses = append(misses, c.miss); c.miss <= tolerance {
					within++
				}
			}
		}
		if len(misses) > 0 {
			t.add(kind.name, fmt.Sprint(len(misses)), percent(median(misses)), percent(slices.Max(misses)), fmt.Sprint(within))
		}
	}
	return t
}

func (r *results) errorTable(checks []check) table {
	t := table{{"run", "real", "simulated", "error", "error in bytes sent", "error in CPU time"}}
	for _, c := range checks {
		s, unit, verdict := c.setting, " tx/s", change(r.ratio(c.twin, c.setting))
		if s.Load == lone {
			unit = " ms"
		}
		if c.miss > tolerance {
			verdict += string(inaccurate)
		}
		t.add(s.describe(), r.spread(s, s.headline())+unit, number(r.of(c.twin, s.headline()))+unit, verdict,
			change(r.of(c.twin, bytesSent)/r.of(s, bytesSent)), change(r.of(c.twin, cpuTime)/r.of(s, cpuTime)))
	}
	return t
}

func (r *results) overheadTable() table {
	t := table{{"the time of", "fitted", "first guess"}}
	if r.overheads != nil {
		for _, c := range overheads {
			show := func(v float64) string { return fmt.Sprintf("%.4g %s", math.Round(100*v/c.scale)/100, c.unit) }
			t.add(c.name, show(*c.field(r.overheads)), show(c.guess))
		}
	}
	return t
}
