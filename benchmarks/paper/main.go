// Command paper repeats the evaluation of the MiB paper: on real processes where
// this machine can carry them, and otherwise in the simulator, with CPU costs
// from the micro-benchmarks and a fit to some of the real runs.
// It writes a CSV file, plots and a report.
//
// Each finished point is saved at once, and a later run does only what is
// missing. No simulated figure is ever shown without that label.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"syscall"
	"time"
)

// costsGroup is the name by which --only selects the calibration. Simulated
// points get it anyway.
const costsGroup = "costs"

type options struct {
	binary, out, only         string
	budget                    time.Duration
	stretch                   float64 // 0 is 1
	quick, redo, list, report bool
}

func main() {
	var o options
	flag.StringVar(&o.binary, "mib", "", "the mib binary, for real points")
	flag.StringVar(&o.out, "out", "", "the output folder (default results, or results/quick)")
	flag.StringVar(&o.only, "only", "", "run the groups whose names match this `regexp`")
	flag.DurationVar(&o.budget, "budget", 0, "start no point that would end later than this from now")
	flag.Float64Var(&o.stretch, "stretch", 1, "multiply the warm-up and the duration of real points by this")
	flag.BoolVar(&o.quick, "quick", false, "small clusters only, once each: rough figures")
	flag.BoolVar(&o.redo, "redo", false, "measure the selected groups again; new costs, or a new point of the fit, void all simulated points")
	flag.BoolVar(&o.list, "list", false, "list the groups and what is left of them, and run nothing")
	flag.BoolVar(&o.report, "report", false, "write the outputs from the saved results, and run nothing")
	flag.Parse()

	debug.SetGCPercent(200) // simulations and the load generator allocate freely
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	whole := fullPlan
	if o.quick {
		whole = quickPlan
	}
	err := fmt.Errorf("unexpected argument %q: see --help", flag.Arg(0))
	if flag.NArg() == 0 {
		err = evaluate(ctx, o, whole(runtime.NumCPU()), calibrate, os.Stdout)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "paper:", err)
		os.Exit(1)
	}
}

func (o options) folder() string {
	switch {
	case o.out != "":
		return o.out
	case o.quick:
		return filepath.Join("results", "quick")
	}
	return "results"
}

func (o options) selection(whole plan) (selected plan, costs bool, err error) {
	only, err := regexp.Compile(o.only)
	if err != nil {
		return nil, false, fmt.Errorf("--only: %w", err)
	}
	selected, costs = whole.matching(only), only.MatchString(costsGroup)
	switch {
	case len(selected) == 0 && !costs:
		err = fmt.Errorf("--only %q matches no group: see --list", o.only)
	case o.stretch != 0 && !(o.stretch >= 0.5 && o.stretch <= 100): // also NaN
		err = fmt.Errorf("--stretch %v is out of range: use 0.5 to 100", o.stretch)
	case o.budget < 0:
		err = fmt.Errorf("--budget %v is negative: give a time such as 10m", o.budget)
	}
	return selected, costs, err
}

func evaluate(ctx context.Context, o options, whole plan, calibrate func(context.Context) (calibration, error), progress io.Writer) error {
	selected, costs, err := o.selection(whole)
	if err != nil {
		return err
	}
	saved, err := openStore(filepath.Join(o.folder(), resultsFile))
	if err != nil {
		return err
	}
	r := runner{store: saved, whole: whole, binary: o.binary, stretch: cmp.Or(o.stretch, 1), workers: runtime.GOMAXPROCS(0), progress: progress, calibrate: calibrate}
	if o.list {
		r.list(selected)
		return nil
	}
	if err := os.MkdirAll(o.folder(), 0o755); err != nil {
		return fmt.Errorf("--out cannot be made: %w", err)
	}
	if o.budget > 0 {
		r.deadline = time.Now().Add(o.budget)
	}
	if !o.report {
		recalibrate := costs && (o.redo || saved.calibration == nil)
		if err := r.run(ctx, r.todo(selected.points(), o.redo, recalibrate), recalibrate); err != nil {
			return err
		}
	}
	return r.conclude(ctx, o, whole)
}

func (s *store) missing(points []point) []point {
	return slices.DeleteFunc(slices.Clone(points), func(p point) bool {
		_, done := s.done[p]
		return done
	})
}

func (r *runner) list(selected plan) {
	r.say("%-17s %v, measured: %v", costsGroup, calibrationEstimate, r.store.calibration != nil)
	for _, g := range selected {
		points := plan{g}.points()
		left := r.store.missing(points)
		r.say("%-17s %3d of %3d points left, about %v", g.name, len(left), len(points), estimate(left).Round(time.Second))
	}
	r.say("Simulated groups take that long on one core, and run on %d.", r.workers)
	left := r.todo(selected.points(), false, false)
	total := newBatch(left, measured, 1, r.stretch).remaining() + newBatch(left, simulated, r.workers, 1).remaining()
	r.say("All that is left takes about %v, and the costs and their fit %v.", total.Round(time.Second), calibrationEstimate+fitEstimate)
}

// conclude leaves earlier outputs alone if there is nothing to put in them.
func (r *runner) conclude(ctx context.Context, o options, whole plan) error {
	found := gather(whole, r.store)
	if len(found.records) > 0 {
		if err := writeOutputs(o.folder(), found, o.quick); err != nil {
			return err
		}
		r.say("wrote %s", filepath.Join(o.folder(), reportFile))
	}
	r.say("%d of %d points are done", len(found.records), found.planned)
	switch {
	case ctx.Err() != nil:
		return errors.New("interrupted: the same command resumes")
	case r.failed > 0:
		return fmt.Errorf("%d points failed: the same command tries them again", r.failed)
	}
	return nil
}
