// Command compare runs MiB, CometBFT, SmartBFT and the floor in turn on this
// machine, and prints medians, spread and ratios as Markdown.
//
//	go build -o bin/mib ./cmd/mib
//	go run -C benchmarks/peers ./compare --mib ../../bin/mib
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"slices"
	"syscall"
	"time"
)

const maxRounds = 1000

// settings are what all scenarios of a comparison share.
type settings struct {
	mib              string
	rounds           int
	warmup, duration time.Duration
	batch            int
	dir, csv, plot   string
	rows, only       string
}

func main() {
	var s settings
	flag.StringVar(&s.mib, "mib", "mib", "the mib executable")
	flag.IntVar(&s.rounds, "rounds", 3, "times to run each scenario")
	flag.DurationVar(&s.duration, "duration", 5*time.Second, "time to measure in each run")
	flag.DurationVar(&s.warmup, "warmup", 3*time.Second, "time under load before measuring")
	flag.IntVar(&s.batch, "batch", 0, "as in mib bench")
	flag.StringVar(&s.dir, "dir", "", "where to make temporary folders, and so which disk to measure")
	flag.StringVar(&s.csv, "csv", "", "write every measurement to this CSV file")
	flag.StringVar(&s.plot, "plot", "", "plot the throughput over time on the long links to this SVG file")
	flag.StringVar(&s.rows, "rows", "", "the rows or groups to run, with commas between; by default all of "+rowNames())
	flag.StringVar(&s.only, "only", "", "of those rows, run the scenarios whose name matches this regular expression")
	asPeer := flag.Bool(peerFlag, false, "measure one peer, as described in JSON on standard input")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	var err error
	if *asPeer {
		err = servePeerRun(ctx, os.Stdin, os.Stdout)
	} else {
		err = compare(ctx, s)
	}
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}

// choose checks the settings and returns the scenarios to run.
func (s *settings) choose() ([]scenario, error) {
	switch {
	case flag.NArg() > 0:
		return nil, fmt.Errorf("unexpected argument %q; see --help", flag.Arg(0))
	case s.rounds < 1 || s.rounds > maxRounds:
		return nil, fmt.Errorf("--rounds %d is out of range: use 1 to %d", s.rounds, maxRounds)
	case s.duration < time.Second || s.duration > time.Hour || s.warmup < 0 || s.warmup > time.Hour:
		return nil, errors.New("use a --duration from 1s to 1h, and a --warmup from 0 to 1h")
	}
	only, err := regexp.Compile(s.only)
	if err != nil {
		return nil, fmt.Errorf("--only: %w", err)
	}
	chosen, err := scenariosOf(s.rows)
	if err != nil {
		return nil, err
	}
	chosen = slices.DeleteFunc(chosen, func(c scenario) bool { return !only.MatchString(c.name) })
	if len(chosen) == 0 {
		return nil, fmt.Errorf("--only %q matches no scenario: try floor, mib, smartbft or cometbft", s.only)
	}
	if slices.ContainsFunc(chosen, func(c scenario) bool { return c.system == &mibSystem }) {
		if s.mib, err = exec.LookPath(s.mib); err != nil {
			return nil, fmt.Errorf("%w; build cmd/mib and name it with --mib", err)
		}
	}
	return chosen, nil
}

// compare runs every scenario once a round, so that a machine that drifts
// affects all alike. A run that fails is named at the end, and the others go on.
func compare(ctx context.Context, s settings) error {
	chosen, err := s.choose()
	if err != nil {
		return err
	}
	r := report{settings: s, scenarios: chosen, samples: map[string][]sample{}}
	if err := r.save(); err != nil {
		return err
	}
	for step := 0; step < s.rounds*len(chosen) && ctx.Err() == nil; step++ {
		err = errors.Join(err, r.measure(ctx, chosen[step%len(chosen)]))
	}
	if len(r.samples) > 0 {
		fmt.Print(r.markdown())
	}
	return err
}

func (r *report) measure(ctx context.Context, c scenario) error {
	dir, err := os.MkdirTemp(r.dir, "mib-compare-")
	if err != nil {
		return err
	}
	result, err := c.run(ctx, r.settings, dir)
	cleaning := os.RemoveAll(dir)
	if ctx.Err() != nil {
		return errors.New("interrupted")
	}
	if err != nil {
		return fmt.Errorf("%s: %w", c.name, err)
	}
	syscall.Sync() // so that the next run does not pay for this one's files
	r.samples[c.name] = append(r.samples[c.name], result)
	fmt.Fprintf(os.Stderr, "round %d of %d  %-24s %7.0f tx/s %8.1f ms\n", len(r.samples[c.name]), r.rounds, c.name, result.TxPerSec, result.P50MS)
	return errors.Join(cleaning, r.save())
}

func (r *report) save() error { return errors.Join(write(r.csv, r.table()), write(r.plot, r.svg())) }

func write(path, text string) error {
	if path == "" || text == "" {
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, []byte(text), 0o644)
}
