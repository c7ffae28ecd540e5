package main

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/mibft/mib/internal/ablation"
)

func (s setting) axisLabel() string {
	if s.Load == lone {
		return "median latency, ms"
	}
	return "throughput, tx/s"
}

// value is a setting's figure as a plot shows it.
func (r *results) value(s setting, m metric) value {
	samples := r.samples(s, m)
	if len(samples) == 0 {
		return value{median: math.NaN()}
	}
	return value{median(samples), slices.Min(samples), slices.Max(samples), r.doubt(s) != trusted}
}

// sweep has a line of the headline figure for each protocol.
func (r *results) sweep(title, xLabel string, xs []int, at func(name string, x int) setting) panel {
	first := at(allProtocols[0], xs[0])
	p := panel{source: first.Source, title: title, xLabel: xLabel, yLabel: first.axisLabel(), ticks: xs}
	for _, name := range allProtocols {
		line := series{name: name}
		for _, x := range xs {
			line.x, line.y = append(line.x, float64(x)), append(line.y, r.value(at(name, x), first.headline()))
		}
		p.series = append(p.series, line)
	}
	return p
}

// variant is one colour of bars.
type variant struct {
	name string
	of   func(category string) setting
}

func (r *results) bars(title string, categories []string, variants ...variant) panel {
	first := variants[0].of(categories[0])
	p := panel{source: first.Source, title: title, yLabel: first.axisLabel(), categories: categories}
	for _, v := range variants {
		bars := series{name: v.name}
		for _, category := range categories {
			bars.y = append(bars.y, r.value(v.of(category), first.headline()))
		}
		p.series = append(p.series, bars)
	}
	return p
}

// sized makes a protocol's setting.
type sized = func(name string) setting

func (s setting) atF(f int) sized { return func(name string) setting { return s.withF(name, f) } }
func (s setting) atN(n int) sized { return func(name string) setting { return s.withN(name, n) } }

func (r *results) figures() []figure {
	return []figure{
		r.realFigure(), r.curveFigure(), r.batchFigure(), r.sameNFigure(), r.sameFFigure(),
		r.faultFigure(), r.coreFigure(), r.ablationFigure(),
	}
}

func (r *results) realFigure() figure {
	return figure{"real.png", "Real processes on one machine", []panel{
		r.bars("f=1, b=5000, loopback", append(slices.Clone(mainProtocols), "mib7b"), variant{of: onMachine.atF(1)}),
		r.bars("f=1, b=1, loopback", mainProtocols, variant{of: onMachine.alone().atF(1)}),
		r.bars(fmt.Sprintf("n=16, b=%d, loopback", crowded.Batch), mainProtocols, variant{of: crowded.atN(16)}),
		r.bars("n=16, b=1, loopback", mainProtocols, variant{of: crowded.alone().atN(16)}),
		r.bars(fmt.Sprintf("n=16, b=%d, relayed WAN of %d Mbit/s", largeWAN.Batch, largeWAN.Mbit), mainProtocols, variant{of: largeWAN.atN(16)}),
		r.bars("n=16, b=1, relayed WAN", mainProtocols, variant{of: largeWAN.alone().atN(16)}),
	}}
}

func (r *results) curveFigure() figure {
	middle, slow := series{name: "median"}, series{name: "p99"}
	for _, rate := range rates {
		s := atRate(rate)
		middle.x = append(middle.x, r.of(s, throughput))
		middle.y, slow.y = append(middle.y, r.value(s, latency)), append(slow.y, r.value(s, tail))
	}
	slow.x = middle.x
	return figure{"curve.png", "Latency against throughput", []panel{{
		source: measured, title: "mib5, n=6, open loop, default settings", xLabel: "committed, tx/s", yLabel: "latency, ms",
		logY: true, series: []series{middle, slow},
	}}}
}

func (r *results) batchFigure() figure {
	over := func(title string, at sized) panel {
		p := r.sweep(title, "b, transactions in a proposal", batches, func(name string, b int) setting { return at(name).withBatch(b) })
		p.logX = true
		return p
	}
	return figure{"batch.png", "Throughput against the batch", []panel{
		over("f=1, loopback", onMachine.atF(1)), over("f=1, LAN, one epoch", epochOnLAN.atF(1)),
		over("f=1, WAN, one epoch", epochOnWAN.atF(1)), over("n=16, WAN, one epoch", epochOnWAN.atN(16)),
	}}
}

func (r *results) sameNFigure() figure {
	f := figure{file: "same-n.png", caption: "The same n"}
	for _, s := range []setting{epochOnWAN, epochOnWAN.alone(), epochOnLAN, epochOnLAN.alone()} {
		ns := sameNs
		if s.Network == lan {
			ns = lanNs
		}
		f.panels = append(f.panels, r.sweep(fmt.Sprintf("%s, b=%d, one epoch", s.Network, s.Batch), "n, replicas", ns, s.withN))
	}
	return f
}

func (r *results) sameFFigure() figure {
	return figure{"same-f.png", "The same f", []panel{
		r.sweep("WAN, b=5000, one epoch", "f, faults tolerated", sameFs, epochOnWAN.withF),
		r.sweep("WAN, b=1, one epoch", "f, faults tolerated", sameFs, epochOnWAN.alone().withF),
	}}
}

func (r *results) faultFigure() figure {
	under := func(title string, s setting, f int) panel {
		var variants []variant
		for _, kind := range faults {
			variants = append(variants, variant{string(kind), s.withFault(kind).atF(f)})
		}
		return r.bars(fmt.Sprintf("f=%d, b=%d, %s", f, s.Batch, title), mainProtocols, variants...)
	}
	panels := []panel{under("loopback", brisk, 1), under("LAN, one epoch", epochOnLAN, 1)}
	for _, f := range faultFs {
		panels = append(panels, under("WAN, one epoch", epochOnWAN, f))
	}
	return figure{"faults.png", "With f replicas faulty", panels}
}

func (r *results) coreFigure() figure {
	compare := func(title string, s setting, more string) panel {
		return r.bars(fmt.Sprintf("f=1, b=%d, %s", s.Batch, title), mainProtocols, variant{"one core", s.withCores(1).atF(1)}, variant{more, s.atF(1)})
	}
	return figure{"cores.png", "One core against two", []panel{
		compare("cores shared by the cluster", brisk, "all cores"), compare("LAN, one epoch", epochOnLAN, "two cores"),
		compare("LAN, overlap 4", onLAN, "two cores"), compare("WAN, overlap 4", onWAN, "two cores"),
	}}
}

func (r *results) ablationFigure() figure {
	const baseline = "baseline"
	changes := func(base setting, off ...string) panel {
		categories, settings := []string{baseline}, map[string]setting{baseline: base}
		add := func(name, state string, s setting) {
			label := strings.ReplaceAll(name, "-", "-\n") + "\n" + state
			categories, settings[label] = append(categories, label), s
		}
		add(wholeProposals, "on", base.wholeProposals())
		for _, name := range off {
			add(name, "off", base.without(name))
		}
		return r.bars(base.describe()+", loopback", categories, variant{of: func(label string) setting { return settings[label] }})
	}
	depth := r.sweep(fmt.Sprintf("n=16, b=%d, WAN", overlapBatch), "epochs open at once", overlaps, func(name string, w int) setting {
		return onWAN.withBatch(overlapBatch).withN(name, 16).withOverlap(w)
	})
	return figure{"ablation.png", "What each optimisation gives", []panel{
		changes(tuned, switches...), changes(cryptoBound, ablation.BatchVerify.String()), depth,
	}}
}
