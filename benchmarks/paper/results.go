package main

import (
	"encoding/csv"
	"errors"
	"math"
	"os"
	"slices"
	"strconv"
)

const csvFile = "results.csv"

// results are the finished points of a plan. A figure that they lack is NaN.
type results struct {
	records     []record  // in the plan's order
	settings    []setting // likewise, each once
	runs        map[setting][]outcome
	planned     int
	calibration calibration
	overheads   *constants
	heldOut     []check
}

func gather(whole plan, saved *store) *results {
	points := whole.points()
	r := &results{runs: map[setting][]outcome{}, planned: len(points), calibration: saved.calibration, overheads: saved.overheads}
	for _, p := range points {
		found, ok := saved.done[p]
		if !ok {
			continue
		}
		if r.runs[p.setting] == nil {
			r.settings = append(r.settings, p.setting)
		}
		r.records, r.runs[p.setting] = append(r.records, found), append(r.runs[p.setting], found.Outcome)
	}
	r.heldOut = r.checks(false)
	return r
}

// metric is one figure of an outcome.
type metric func(outcome) float64

func throughput(o outcome) float64 { return o.TxPerSec }
func latency(o outcome) float64    { return o.P50MS }
func tail(o outcome) float64       { return o.P99MS }
func bytesSent(o outcome) float64  { return o.BytesPerTx }
func cpuTime(o outcome) float64    { return o.CPUMicrosPerTx }

// headline is the figure that a setting is run for.
func (s setting) headline() metric {
	if s.Load == lone {
		return latency
	}
	return throughput
}

func (r *results) samples(s setting, m metric) (values []float64) {
	for _, o := range r.runs[s] {
		values = append(values, m(o))
	}
	return values
}

// of is the median over a setting's repeats.
func (r *results) of(s setting, m metric) float64 { return median(r.samples(s, m)) }

// ratio compares the headline figures of two settings.
func (r *results) ratio(s, base setting) float64 {
	return r.of(s, s.headline()) / r.of(base, base.headline())
}

// twinOf finds the simulation of a real setting, whatever machine it was made for.
func (r *results) twinOf(s setting) (setting, bool) {
	at := slices.IndexFunc(r.settings, func(t setting) bool { return t == s.twin(t.Cores) && (s.Cores > 0 || t.Cores > 1) })
	if s.Source != measured || at < 0 {
		return setting{}, false
	}
	return r.settings[at], true
}

func median(values []float64) float64 {
	if len(values) == 0 {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

var doubtNames = map[doubt]string{extrapolated: "extrapolated", inaccurate: "inaccurate"}

// writeCSV writes a row for each run. A figure that a run lacks is empty.
func (r *results) writeCSV(path string) error {
	rows := [][]string{{
		"source", "protocol", "n", "f", "batch", "overlap", "one_epoch", "load", "offered_tx_per_sec", "network", "mbit_per_replica", "fault",
		"cores", "cores_shared", "off", "whole_proposals", "series", "fitted", "doubt", "repeat", "seconds", "blocks",
		"tx_per_sec", "latency_p50_ms", "latency_p99_ms", "bytes_sent_per_tx", "cpu_us_per_tx", "one_step_ratio", "link_use", "packets_dropped", "peak_rss_mb",
	}}
	for _, found := range r.records {
		p, o := found.Point, found.Outcome
		count := func(v int) string { return optional(v != 0, float64(v), 0) }
		rows = append(rows, []string{
			string(p.Source), p.Protocol, count(p.N), count(p.F), count(p.Batch), count(p.Overlap), strconv.FormatBool(p.OneEpoch), string(p.Load), count(p.Rate),
			string(p.Network), count(p.Mbit), string(p.Fault), count(p.Cores), strconv.FormatBool(p.Shared), p.Off, strconv.FormatBool(p.Whole), p.Series,
			strconv.FormatBool(p.fitted()), doubtNames[r.doubt(p.setting)],
			count(p.Repeat + 1), optional(o.Seconds > 0, o.Seconds, 2), count(p.Blocks),
			decimal(o.TxPerSec, 1), decimal(o.P50MS, 2), decimal(o.P99MS, 2), decimal(o.BytesPerTx, 0), decimal(o.CPUMicrosPerTx, 2),
			decimal(o.OneStepRatio, 3), optional(p.Mbit > 0, linkUse(p.setting, o), 3),
			optional(p.Source == measured && p.Network == wan, o.DroppedFraction, 4), optional(p.Source == measured, o.PeakRSSMB, 0),
		})
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(csv.NewWriter(file).WriteAll(rows), file.Close())
}

func decimal(v float64, digits int) string { return strconv.FormatFloat(v, 'f', digits, 64) }

func optional(known bool, v float64, digits int) string {
	if !known {
		return ""
	}
	return decimal(v, digits)
}
