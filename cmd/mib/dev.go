package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/mibft/mib"
	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/pipeline"
)

const readyPoll = 50 * time.Millisecond

type devFlags struct {
	setup setup.Options
	log   logFlags
	json  bool
}

func newDevCommand() *cobra.Command {
	var f devFlags
	cmd := &cobra.Command{
		Use:   "dev",
		Short: "Run a whole cluster on this machine, with no set-up",
		Long: `Runs n real replicas in one process, on loopback, until interrupted. Without
--dir the cluster lives in a temporary folder that is removed on exit. With it,
the next run goes on with the same cluster and log.

While it runs, your other mib commands use it unless they are given a cluster.`,
		Example: `  mib dev
  mib dev --protocol mib7 --n 8 --dir demo --base-port 9000`,
		Args: refuseArguments,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	addDirFlag(cmd, &f.setup.Dir, "keep the cluster in this `FOLDER`, or reuse the one there")
	addShapeFlags(cmd, &f.setup)
	cmd.Flags().BoolVar(&f.json, "json", false, "once ready, print the cluster as one JSON object")
	f.log.add(cmd, "warn")
	return cmd
}

func (f *devFlags) run(cmd *cobra.Command) (err error) {
	logger, err := f.log.logger(cmd)
	if err := cmp.Or(err, refuseZero(cmd, "n", "f", "base-port")); err != nil {
		return err
	}
	// A closed terminal or pipe must not leave the temporary folder behind.
	ctx, stop := untilSignal(cmd, slices.DeleteFunc([]os.Signal{syscall.SIGHUP}, signal.Ignored)...)
	defer stop()
	signal.Ignore(syscall.SIGPIPE)
	if f.setup.Dir == "" {
		if f.setup.Dir, err = os.MkdirTemp("", "mib-dev-"); err != nil {
			return fmt.Errorf("%w: give --dir, or set TMPDIR", err)
		}
		defer func() { err = errors.Join(err, os.RemoveAll(f.setup.Dir)) }()
	}
	cluster, err := f.openOrInit(ctx, cmd)
	if err != nil {
		return err
	}
	group, err := startGroup(ctx, f.setup.Dir, cluster.N, logger)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(group.close(), err) }()
	summary := summarize(f.setup.Dir, cluster)
	if err := awaitReady(group.ctx, cmd, summary.ClusterFile); err != nil || group.ctx.Err() != nil {
		return err
	}
	if withdraw, err := announceDev(summary.ClusterFile); err != nil {
		logger.Info("other commands will need --cluster", "error", err)
	} else {
		defer withdraw()
	}
	if err := printDevCluster(newPrinter(cmd, f.json), summary); err != nil {
		return err
	}
	<-group.ctx.Done()
	return nil
}

func (f *devFlags) openOrInit(ctx context.Context, cmd *cobra.Command) (*config.Cluster, error) {
	cluster, err := config.LoadCluster(filepath.Join(f.setup.Dir, config.ClusterFile))
	if errors.Is(err, fs.ErrNotExist) {
		return initCluster(ctx, cmd, f.setup)
	}
	if err != nil {
		return nil, err
	}
	_, port, _ := net.SplitHostPort(cluster.Members[0].Address)
	for _, stored := range [][2]string{
		{"protocol", cluster.Protocol.Name}, {"n", strconv.Itoa(cluster.N)}, {"f", strconv.Itoa(cluster.F)}, {"base-port", port},
	} {
		if flag := cmd.Flags().Lookup(stored[0]); flag.Changed && flag.Value.String() != stored[1] {
			return nil, fmt.Errorf("the cluster in %s was made with --%s %s: leave that flag out, or give another --dir", f.setup.Dir, flag.Name, stored[1])
		}
	}
	return cluster, nil
}

// A replicaGroup's context ends with its parent, or when any replica stops.
type replicaGroup struct {
	ctx      context.Context
	cancel   context.CancelFunc
	replicas []*mib.Replica
}

func startGroup(ctx context.Context, dir string, n int, logger *slog.Logger) (*replicaGroup, error) {
	settings, err := config.LoadReplicaPublic(setup.ReplicaDir(dir, 0))
	if err != nil {
		return nil, err
	}
	settings.MemoryMB *= n // they share one heap
	pipeline.TuneRuntime(settings)

	g := &replicaGroup{}
	g.ctx, g.cancel = context.WithCancel(ctx)
	for i := 0; i < n && g.ctx.Err() == nil; i++ {
		replica, err := mib.Start(setup.ReplicaDir(dir, i), mib.Options{Logger: logger.With("replica", i)})
		if errors.Is(err, syscall.EADDRINUSE) {
			err = fmt.Errorf("%w; for a new cluster, give another --base-port", err)
		}
		if err != nil {
			_ = g.close()
			return nil, fmt.Errorf("replica %d: %w", i, err)
		}
		g.replicas = append(g.replicas, replica)
		go func() { <-replica.Done(); g.cancel() }()
	}
	return g, nil
}

func (g *replicaGroup) close() error {
	g.cancel()
	failures := make([]error, len(g.replicas))
	var closing sync.WaitGroup
	for i, replica := range g.replicas {
		closing.Go(func() {
			if err := replica.Close(); err != nil {
				failures[i] = fmt.Errorf("replica %d: %w", i, err)
			}
		})
	}
	closing.Wait()
	return cmp.Or(failures...)
}

// awaitReady returns when every replica is ready or ctx has ended.
func awaitReady(ctx context.Context, cmd *cobra.Command, clusterFile string) error {
	c, err := client.Open(clusterFile, client.Options{})
	if err != nil {
		return err
	}
	defer c.Close()
	defer showProgress(cmd, func() string { return "waiting for the replicas to connect" })()
	unready := func(s client.ReplicaStatus) bool { return !s.Ready }
	for ctx.Err() == nil && slices.ContainsFunc(c.Status(ctx), unready) {
		time.Sleep(readyPoll)
	}
	return nil
}

func printDevCluster(p printer, s clusterSummary) error {
	return p.only(s, func() {
		p.printf("Ready: %s with n=%d, f=%d. Each URL also has a status page.\n\n", s.Protocol, s.N, s.F)
		for _, r := range s.Replicas {
			p.printf("  replica %d  %s  (metrics: http://%s/metrics)\n", r.Replica, r.URL, r.Admin)
		}
		p.printf("\nTry:\n")
		if !s.TLS {
			p.printf("  curl --data-binary hello %s\n", shellWord(s.Replicas[0].URL+"/v1/tx"))
		}
		p.printf("  mib submit --cluster %[1]s world\n  mib log --cluster %[1]s\n\nCtrl-C stops it.\n", shellWord(s.ClusterFile))
	})
}
