package main

import (
	_ "embed"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"text/template"
	"time"
)

const reportFile = "report.md"

//go:embed report.tmpl
var reportText string

var reportTemplate = template.Must(template.New(reportFile).Parse(reportText))

// report is what the template shows.
type report struct {
	Quick                      bool
	Done, Planned              int
	Machines, Builds           []string
	Rough                      []string
	Date                       string
	LANMbit, WANMbit           int
	CrowdedBatch, SmallCluster int
	Tolerance                  string
	Plots                      map[string]string // Markdown by file; "" if there is nothing to draw

	Claims, Counts, RealF1, RealN16, RealWAN, Curve, Ablations table
	EpochN16, SteadyN16                                        table
	Accuracy, HeldOut, Fitted, Overheads, Calibration          table
}

func writeOutputs(folder string, r *results, quick bool) error {
	if err := r.writeCSV(filepath.Join(folder, csvFile)); err != nil {
		return err
	}
	page, err := r.report(quick)
	if err != nil {
		return err
	}
	for _, f := range r.figures() {
		drawn, err := f.save(filepath.Join(folder, f.file))
		if err != nil {
			return fmt.Errorf("drawing %s: %w", f.file, err)
		}
		if drawn {
			page.Plots[f.file] = fmt.Sprintf("![%s](%s)\n", f.caption, f.file)
		}
	}
	var text strings.Builder
	if err := reportTemplate.Execute(&text, page); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(folder, reportFile), []byte(text.String()), 0o644)
}

func (r *results) report(quick bool) (report, error) {
	counts, err := countTable()
	page := report{
		Quick: quick, Done: len(r.records), Planned: r.planned, LANMbit: onLAN.Mbit, WANMbit: onWAN.Mbit, Plots: map[string]string{},
		CrowdedBatch: crowded.Batch, SmallCluster: smallCluster, Tolerance: percent(tolerance),
		Claims: r.claimTable(), Counts: counts, RealF1: r.protocolTable(onMachine.atF(1)), RealN16: r.protocolTable(crowded.atN(16)),
		RealWAN: r.wanTable(), Curve: r.curveTable(), Ablations: r.ablationTable(),
		EpochN16: r.protocolTable(epochOnWAN.atN(16)), SteadyN16: r.protocolTable(onWAN.atN(16)),
		Accuracy: r.accuracyTable(), HeldOut: r.errorTable(r.heldOut), Fitted: r.errorTable(r.checks(true)),
		Overheads: r.overheadTable(), Calibration: r.calibrationTable(),
	}
	for _, found := range r.records {
		if found.Outcome.rough() {
			page.Rough = appendNew(page.Rough, found.Point.describe())
		}
		page.Date = max(page.Date, found.At.Format(time.DateOnly))
		page.Machines, page.Builds = appendNew(page.Machines, found.Machine), appendNew(page.Builds, found.Build)
	}
	return page, err
}

func appendNew(list []string, value string) []string {
	if value == "" || slices.Contains(list, value) {
		return list
	}
	return append(list, value)
}
