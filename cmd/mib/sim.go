package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/internal/lab/sim"
	"github.com/mibft/mib/protocol"
)

const maxSimWorkers = 1024

func newSimCommand() *cobra.Command {
	var soak sim.Soak
	var trace, asJSON bool
	cmd := &cobra.Command{
		Use:   "sim",
		Short: "Run the replicas' logic on a simulated network, with faults",
		Long: `Plays seeded schedules with Byzantine replicas, crashes and partitions, and checks
safety, liveness and bounded state. The seed decides all that no flag fixes, and
replays exactly. A failure prints the command that replays it.

Most schedules use insecure stand-in cryptography, for speed; see --crypto.`,
		Example: `  mib sim --seeds 10000
  mib sim --seed 7 --protocol mib7 --adversary equivocate --faults crash --trace`,
		Args: refuseArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := cmp.Or(refuseZero(cmd, "seeds", "n", "f", "requests", "workers"), checkSimFlags(soak, trace, asJSON)); err != nil {
				return err
			}
			p := newPrinter(cmd, asJSON)
			if soak.Seeds == 1 {
				return simulateOne(p, soak, trace)
			}
			return simulateMany(cmd, p, soak)
		},
	}
	flags := cmd.Flags()
	flags.Uint64Var(&soak.First, "seed", 1, "the first seed")
	flags.Uint64Var(&soak.Seeds, "seeds", 1, "how many seeds to run")
	flags.IntVar(&soak.Workers, "workers", runtime.GOMAXPROCS(0), "schedules to run at once")
	flags.BoolVar(&trace, "trace", false, "print every message, block and fault of one seed")
	flags.BoolVar(&asJSON, "json", false, "print one JSON object")
	addSimChoices(cmd, &soak.Choices)
	return cmd
}

func addSimChoices(cmd *cobra.Command, c *sim.Choices) {
	named := func(value *string, flag, usage string, names ...string) {
		cmd.Flags().StringVar(value, flag, "", usage+strings.Join(names, ", "))
		offerValues(cmd, flag, names...)
	}
	named(&c.Protocol, "protocol", "one of ", protocol.Names()...)
	named(&c.Network, "network", "one of ", "hostile", "lan", "wan", "lockstep")
	named(&c.Adversary, "adversary", "what f replicas do: one of ", append(sim.AdversaryNames(), sim.None)...)
	named(&c.Scheduler, "scheduler", "the network's attack: one of ", sim.CoinScheduler, sim.HoldBackScheduler, sim.None)
	named(&c.Faults, "faults", "any of these, with commas between: ", string(sim.Crash), string(sim.Cut), string(sim.Stall), sim.None)
	named(&c.Crypto, "crypto", "one of ", "real", "stand-in")
	cmd.Flags().IntVar(&c.N, "n", 0, "number of replicas")
	cmd.Flags().IntVar(&c.F, "f", 0, "Byzantine replicas to tolerate")
	cmd.Flags().IntVar(&c.Requests, "requests", 0, "client requests in a schedule")
}

func checkSimFlags(soak sim.Soak, trace, asJSON bool) error {
	switch {
	case trace && (soak.Seeds > 1 || asJSON):
		return errors.New("--trace prints one schedule as text: leave out --seeds and --json")
	case soak.Workers < 1 || soak.Workers > maxSimWorkers:
		return fmt.Errorf("--workers %d is out of range: choose 1 to %d", soak.Workers, maxSimWorkers)
	}
	return nil
}

func simulateOne(p printer, soak sim.Soak, trace bool) error {
	s, err := sim.Draw(soak.First, soak.Choices)
	if err != nil {
		return err
	}
	var lines io.Writer
	if !p.asJSON {
		p.printf("%s\n", s.Describe())
	}
	if trace {
		lines = p.out
	}
	report, err := sim.Run(s, lines)
	if err != nil {
		return errors.Join(&sim.Failure{Seed: s.Seed, Choices: soak.Choices, Err: err}, p.flush())
	}
	var summary sim.Summary
	summary.Add(&s, &report)
	hash := fmt.Sprintf("%016x", report.Trace)
	return p.only(struct {
		sim.Summary
		Trace string `json:"trace"`
	}{summary, hash}, func() {
		printSimCounts(p, &summary)
		p.printf("No rule was broken. The last block came at %v of simulated time; the trace hash is %s.\n", report.Elapsed.Round(time.Microsecond), hash)
	})
}

func simulateMany(cmd *cobra.Command, p printer, soak sim.Soak) error {
	// Little outlives a schedule, so at the default setting the collector would run all the time.
	defer debug.SetGCPercent(debug.SetGCPercent(800))
	ctx, stop := untilSignal(cmd)
	defer stop()
	var done atomic.Uint64
	soak.Progress = done.Store
	began := time.Now()
	stopProgress := showProgress(cmd, func() string {
		return fmt.Sprintf("%d of %d schedules after %v", done.Load(), soak.Seeds, time.Since(began).Round(time.Second))
	})
	s, err := soak.Run(ctx)
	stopProgress()
	if errors.Is(err, context.Canceled) {
		return fmt.Errorf("interrupted after %d schedules, with no rule broken; go on with --seed %d", s.Runs, soak.First+s.Runs)
	} else if err != nil {
		return err
	}
	return p.only(s, func() {
		p.printf("protocols    %s\nnetworks     %s\nadversaries  %s\nschedulers   %s\n", tally(s.Protocols), tally(s.Networks), tally(s.Adversaries), tally(s.Schedulers))
		p.printf("cryptography real in %d schedules, an insecure stand-in in %d\n", s.RealCrypto, s.Runs-s.RealCrypto)
		p.printf("limits       %d schedules outgrew the duplicate window, %d had retention\n", s.Overflows, s.Pruning)
		printSimCounts(p, &s)
		p.printf("No rule was broken in %d schedules from seed %d (%v).\n", s.Runs, soak.First, time.Since(began).Round(time.Millisecond))
	})
}

func printSimCounts(p printer, s *sim.Summary) {
	p.printf("committed    %d transactions in %d blocks, over %d frames\n", s.Txs, s.Blocks, s.Frames)
	p.printf("agreements   %d decisions in one step, %d in the backup, %d coins\n", s.OneStepDecisions, s.BackupDecisions, s.Coins)
	p.printf("crashes      %d (%d times of all replicas), losing %d writes\n", s.Crashes, s.Blackouts, s.LostWrites)
	p.printf("links        %d cuts, %d stalls, %d full queues\n", s.Cuts, s.Stalls, s.FullQueues)
	p.printf("recovery     %d blocks fetched, %d transactions handed over, %d client retries (%d too old)\n", s.FetchedBlocks, s.HandedOverTxs, s.Retries, s.TooOld)
	p.printf("accusations  %s\n", tally(s.Accusations))
}

func tally[Name ~string](counts map[Name]uint64) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprintf("%s %d", name, counts[name]))
	}
	return cmp.Or(strings.Join(parts, ", "), "none")
}
