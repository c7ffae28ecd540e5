// Command endurance holds real clusters to their memory limit, and times
// catch-up and restarts.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/lab/chaos/endurance"
	"github.com/mibft/mib/internal/lab/chaos/harness"
)

func main() { harness.Main("endurance", run) }

func run(ctx context.Context) error {
	o := endurance.Options{Progress: os.Stderr}
	flag.StringVar(&o.Binary, "mib", "", "the mib `executable` (default: build it)")
	flag.DurationVar(&o.Duration, "duration", 5*time.Minute, "the length of a memory scenario")
	flag.IntVar(&o.Rate, "rate", 5000, "transactions a second beside a dead, deaf or flooding peer")
	flag.IntVar(&o.LimitMB, "limit-mb", config.DefaultMemoryMB, "the most MiB that a correct replica may have resident")
	flag.IntVar(&o.Window, "window", 0, "duplicate window of the checkpoint scenario (default: that of mib init)")
	flag.IntVar(&o.Epochs, "epochs", 1000, "epochs that a laggard misses")
	flag.StringVar(&o.Modes, "modes", "", "the `modes` of the misbehave scenario, with commas (default: all)")
	flag.IntVar(&o.Rounds, "rounds", 3, "how often that scenario runs each mode, since one peak varies by a tenth")
	flag.StringVar(&o.FaultyBinary, "faulty-mib", "", "the `executable` that misbehaves there, when --mib is a release without that mode")
	flag.Usage = usage
	flag.Parse()
	scenarios, err := choose(flag.Args())
	if err := errors.Join(err, o.Check()); err != nil {
		return err
	}
	return harness.InScratch(ctx, "endurance", func(dir string) error {
		o.Dir = dir
		if o.Binary, err = harness.Binary(ctx, o.Binary, dir); err != nil {
			return err
		}
		return runAll(ctx, scenarios, o)
	})
}

func usage() {
	fmt.Fprintln(os.Stderr, "Usage: endurance [flags] [scenario...]\n\nScenarios (default: all):")
	for _, s := range endurance.Scenarios {
		fmt.Fprintf(os.Stderr, "  %-14s %s\n", s.Name, s.About)
	}
	fmt.Fprintln(os.Stderr, "\nFlags:")
	flag.PrintDefaults()
}

func choose(names []string) (chosen []endurance.Scenario, err error) {
	if len(names) == 0 {
		return endurance.Scenarios, nil
	}
	for _, name := range names {
		at := slices.IndexFunc(endurance.Scenarios, func(s endurance.Scenario) bool { return s.Name == name })
		if at < 0 {
			return nil, fmt.Errorf("unknown scenario %q: --help lists them, and flags go first", name)
		}
		chosen = append(chosen, endurance.Scenarios[at])
	}
	return chosen, nil
}

func runAll(ctx context.Context, scenarios []endurance.Scenario, o endurance.Options) error {
	failed := 0
	for _, s := range scenarios {
		figures, err := s.Run(ctx, o)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if figures != "" {
			fmt.Printf("%s: %s\n", s.Name, figures)
		}
		if err != nil {
			failed++
			fmt.Printf("%s: FAILED: %v\n", s.Name, err)
		}
	}
	if failed > 0 {
		return fmt.Errorf("%d of %d scenarios failed", failed, len(scenarios))
	}
	fmt.Printf("%d passed, 0 failed\n", len(scenarios))
	return nil
}
