package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/protocol"
)

// untilSignal returns a context that the first SIGINT or SIGTERM ends. A second
// one has its usual effect, in case stopping hangs.
func untilSignal(cmd *cobra.Command, more ...os.Signal) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(cmd.Context(), append(more, os.Interrupt, syscall.SIGTERM)...)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

// offerValues completes a flag of cmd in the shell.
func offerValues(cmd *cobra.Command, flag string, values ...string) {
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp)))
}

func addDirFlag(cmd *cobra.Command, dir *string, usage string) {
	cmd.Flags().StringVar(dir, "dir", "", usage)
	cobra.CheckErr(cmd.MarkFlagDirname("dir"))
}

func requireDir(cmd *cobra.Command, dir string) error {
	if dir == "" {
		return usageError(cmd, errors.New("--dir is missing"))
	}
	return nil
}

// addShapeFlags adds the flags that init and dev share.
func addShapeFlags(cmd *cobra.Command, o *setup.Options) {
	flags := cmd.Flags()
	flags.StringVar(&o.Protocol, "protocol", setup.DefaultProtocol, "one of "+strings.Join(protocol.Names(), ", "))
	flags.IntVar(&o.N, "n", 0, "number of replicas (default 6, or 8 for the mib7 protocols)")
	flags.IntVar(&o.F, "f", 0, "Byzantine replicas to tolerate (default: the most that n allows)")
	flags.IntVar(&o.BasePort, "base-port", setup.DefaultBasePort, "replica i has UDP and TCP port `P`+i, and admin port P+300+i")
	offerValues(cmd, "protocol", protocol.Names()...)
}

// refuseZero keeps a typed 0 from passing for "use the default".
func refuseZero(cmd *cobra.Command, names ...string) error {
	for _, name := range names {
		if flag := cmd.Flags().Lookup(name); flag.Changed && flag.Value.String() == "0" {
			return fmt.Errorf("--%s 0 is impossible: give a positive number, or leave the flag out for the default", name)
		}
	}
	return nil
}

type logFlags struct{ level, format string }

func (l *logFlags) add(cmd *cobra.Command, level string) {
	cmd.Flags().StringVar(&l.level, "log-level", level, "debug, info, warn or error")
	cmd.Flags().StringVar(&l.format, "log-format", "text", "text or json")
	offerValues(cmd, "log-level", "debug", "info", "warn", "error")
	offerValues(cmd, "log-format", "text", "json")
}

func (l *logFlags) logger(cmd *cobra.Command) (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(l.level)) != nil {
		return nil, fmt.Errorf("unknown --log-level %q: choose debug, info, warn or error", l.level)
	}
	options := &slog.HandlerOptions{Level: level}
	switch l.format {
	case "text":
		return slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), options)), nil
	}
	return nil, fmt.Errorf("unknown --log-format %q: choose text or json", l.format)
}

const defaultClientTimeout = 30 * time.Second

// clientFlags are those of the commands that talk to a cluster.
type clientFlags struct {
	cluster string
	timeout time.Duration
	json    bool
	log     logFlags
}

func (f *clientFlags) add(cmd *cobra.Command, timeout time.Duration, jsonUsage string) {
	flags := cmd.Flags()
	flags.StringVar(&f.cluster, "cluster", "", "the cluster.toml `FILE`, or its folder (default: $MIB_CLUSTER, ./cluster.toml, or your running mib dev)")
	flags.DurationVar(&f.timeout, "timeout", timeout, "give up after this long without a verified answer; 0 for no limit")
	flags.BoolVar(&f.json, "json", false, jsonUsage)
	cobra.CheckErr(cmd.MarkFlagFilename("cluster", "toml"))
	f.log.add(cmd, "warn")
}

// open returns a client, and tells the user while the cluster is out of its reach.
func (f *clientFlags) open(cmd *cobra.Command, o client.Options) (*client.Client, error) {
	c, err := f.openQuietly(cmd, o)
	if err == nil {
		noteOutages(cmd, c)
	}
	return c, err
}

func (f *clientFlags) openQuietly(cmd *cobra.Command, o client.Options) (_ *client.Client, err error) {
	if f.timeout < 0 {
		return nil, fmt.Errorf("--timeout %s is negative: use 0 for no limit", f.timeout)
	}
	if o.Logger, err = f.log.logger(cmd); err != nil {
		return nil, err
	}
	if err := f.locate(cmd); err != nil {
		return nil, err
	}
	o.Timeout = f.timeout
	return client.Open(f.clusterFile(), o)
}
