// Command chaos injects faults into a real cluster and checks its clients' history.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"time"

	"github.com/mibft/mib/internal/lab/chaos"
	"github.com/mibft/mib/internal/lab/chaos/harness"
)

func main() { harness.Main("chaos", run) }

func run(ctx context.Context) error {
	o, err := parseFlags()
	if err != nil {
		return err
	}
	if dir, ok := harness.Isolated(); ok {
		o.Dir = dir
		return runHere(ctx, o)
	}
	return harness.InScratch(ctx, "chaos", func(dir string) error {
		if o.Binary, err = harness.Binary(ctx, o.Binary, dir); err != nil {
			return err
		}
		if o.Setting == chaos.Namespaces || o.Setting == chaos.SmallDisks {
			return harness.Isolate(ctx, dir, append(os.Args[1:], "--mib", o.Binary))
		}
		o.Dir = dir
		return runHere(ctx, o)
	})
}

func runHere(ctx context.Context, o chaos.Options) error {
	fmt.Fprintf(os.Stderr, "%d faults on %d %s replicas, --seed %d\n", o.Faults, o.N, o.Protocol, o.Seed)
	report, err := chaos.Run(ctx, o)
	if err == nil {
		fmt.Println(report)
	}
	return err
}

func parseFlags() (chaos.Options, error) {
	o := chaos.Options{Setting: chaos.Namespaces, Progress: os.Stderr}
	flag.StringVar(&o.Binary, "mib", "", "the mib `executable` (default: build it)")
	flag.Uint64Var(&o.Seed, "seed", 0, "fixes the faults (default: random)")
	flag.IntVar(&o.Faults, "faults", 200, "faults to inject")
	flag.StringVar(&o.Protocol, "protocol", "mib5", "the protocol")
	flag.IntVar(&o.N, "n", 6, "replicas")
	flag.StringVar(&o.Byzantine, "byzantine", "", "run the last replica with --misbehave `MODE`")
	flag.IntVar(&o.Rate, "rate", 300, "transactions a second, without the bursts")
	flag.DurationVar(&o.Hold, "hold", time.Second, "the mean length of a fault")
	flag.DurationVar(&o.Patience, "patience", time.Minute, "how long the cluster may take to commit after a heal")
	flag.BoolVar(&o.ChangeMembers, "change-members", false, "give a host a new identity just before every second fault")
	loopback := flag.Bool("loopback", false, "leave out network faults; needs no root")
	fullDisk := flag.Bool("full-disk", false, "fill the replicas' disks instead")
	lostDisks := flag.Bool("lost-disks", false, "wipe disks, flip bytes and outlast the retention instead; needs no root")
	flag.Parse()
	switch {
	case flag.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q: see --help", flag.Arg(0))
	case *fullDisk && (*loopback || *lostDisks):
		return o, errors.New("--full-disk goes with neither --loopback nor --lost-disks")
	case *lostDisks:
		o.Setting = chaos.LostDisks
	case *loopback:
		o.Setting = chaos.Loopback
	case *fullDisk:
		o.Setting = chaos.SmallDisks
	}
	if o.Seed == 0 {
		o.Seed = 1 + rand.Uint64N(1e9)
	}
	return o, o.Check()
}
