package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/internal/lab/bench"
	"github.com/mibft/mib/protocol"
)

func newBenchCommand() *cobra.Command {
	o := bench.Defaults()
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure a cluster's throughput and latency",
		Long: `Starts replica processes in a temporary folder, or uses a deployed cluster, loads
them through the client API, checks that their ledgers agree, and reports.

Without --rate it keeps a fixed number of transactions in flight, which finds the
peak throughput. With --rate it follows a schedule, and latency runs from the time
a transaction was due. The replicas inherit the environment.

With --cluster, the generated transactions stay in that cluster's log for good.`,
		Example: `  mib bench
  mib bench --rate 2000 --duration 10s
  mib bench --protocol mib7 --n 8 --batch 5000 --byzantine 1 --json
  mib bench --events --compression zstd
  mib bench --cluster demo`,
		Args: refuseArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := checkBenchFlags(cmd, o); err != nil {
				return err
			}
			warmup, duration := bench.UsualTimes(o.N)
			if !cmd.Flags().Changed("warmup") {
				o.Warmup = warmup
			}
			if !cmd.Flags().Changed("duration") {
				o.Duration = duration
			}
			return runBench(cmd, o, asJSON)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&o.Protocol, "protocol", o.Protocol, "one of "+strings.Join(protocol.Names(), ", "))
	flags.IntVar(&o.N, "n", o.N, "number of replicas")
	flags.IntVar(&o.F, "f", 0, "faults to tolerate (default: the most that n allows)")
	flags.DurationVar(&o.Duration, "duration", o.Duration, "time to measure; longer by default in a large cluster")
	flags.DurationVar(&o.Warmup, "warmup", o.Warmup, "time under load before measuring; longer by default in a large cluster")
	flags.IntVar(&o.Batch, "batch", 0, "most transactions in one replica's proposal (default: the cluster's limit)")
	flags.IntVar(&o.TxSize, "tx-size", o.TxSize, "bytes in a transaction")
	flags.BoolVar(&o.Events, "events", false, "submit JSON events, which compress, in place of random bytes")
	addCompressionFlag(cmd, &o.Compression)
	flags.Float64Var(&o.Rate, "rate", 0, "transactions a second over the whole cluster (default: as many as it takes)")
	flags.IntVar(&o.InFlight, "in-flight", 0, "unanswered transactions at each replica (default: overlap+1 batches, 60,000 of 250 bytes in all)")
	flags.IntVar(&o.RequestTxs, "request-txs", 0, "most transactions in one request (default: a quarter of a batch)")
	flags.IntVar(&o.Entries, "entries", 0, "how many replicas the clients write to (default: all)")
	flags.IntVar(&o.Crash, "crash", 0, "replicas to kill before the load starts")
	flags.IntVar(&o.Byzantine, "byzantine", 0, "replicas that misbehave")
	flags.StringVar(&o.Misbehave, "misbehave", o.Misbehave, "what the Byzantine replicas do, as in mib run")
	flags.IntVar(&o.Overlap, "overlap", 0, "epochs that run at once (default: as in mib init)")
	flags.IntVar(&o.MemoryMB, "memory-mb", 0, "memory budget of a replica (default: as in mib init)")
	flags.IntVar(&o.Procs, "procs", 0, "GOMAXPROCS of a replica (default: cores/n, at least 1)")
	flags.StringVar(&o.Dir, "dir", "", "where to make the temporary folder, and so which disk to measure (default: the system's)")
	flags.StringVar(&o.ProfileDir, "profile-dir", "", "write each replica's CPU and allocation profiles here")
	flags.StringVar(&o.ClusterFile, "cluster", "", "load the deployed cluster of this cluster.toml `FILE`, or its folder")
	flags.BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
}

// checkBenchFlags refuses flags that would silently have no effect.
func checkBenchFlags(cmd *cobra.Command, o bench.Options) error {
	given := cmd.Flags().Changed
	for _, name := range []string{"protocol", "n", "f", "batch", "crash", "byzantine", "misbehave", "overlap", "compression", "memory-mb", "procs", "dir"} {
		if given("cluster") && given(name) {
			return fmt.Errorf("--%s sets up the replicas that mib bench starts: leave it out with --cluster", name)
		}
	}
	switch {
	case given("cluster") && o.ClusterFile == "":
		return errors.New("--cluster is empty: give the path of a cluster.toml or of its folder")
	case given("misbehave") && !given("byzantine"):
		return errors.New("--misbehave applies to Byzantine replicas: add --byzantine 1")
	}
	return nil
}

func runBench(cmd *cobra.Command, o bench.Options, asJSON bool) (err error) {
	if o.Binary, err = os.Executable(); err != nil {
		return fmt.Errorf("cannot find this program to start replicas with: %w", err)
	}
	o.ClusterFile = clusterFileAt(o.ClusterFile)
	o.Progress = cmd.ErrOrStderr()
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	signal.Ignore(syscall.SIGPIPE) // a closed output must not skip the cleaning up
	result, err := bench.Run(ctx, o)
	if ctx.Err() != nil {
		return errors.New("interrupted before the measurement ended")
	}
	if err != nil {
		return err
	}
	if asJSON {
		err = json.NewEncoder(cmd.OutOrStdout()).Encode(result)
	} else {
		err = result.WriteText(cmd.OutOrStdout())
	}
	if err == nil && !result.LedgersAgree {
		return fmt.Errorf("the ledgers failed their check: %s; the figures are void", result.Disagreement)
	}
	return err
}
