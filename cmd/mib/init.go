package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
)

func newInitCommand() *cobra.Command {
	var o setup.Options
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "init --dir D",
		Short: "Deal the keys and write the folders of a new cluster",
		Long: `Writes D/cluster.toml, which is public, and D/replica-0, D/replica-1 and so on.
Each replica's folder holds its secret key, is complete, and can be moved to its
host. Nothing is ever overwritten.

A cluster beyond loopback gets TLS certificates and a token, D/client.token.`,
		Example: `  mib init --dir demo
  mib init --dir prod --hosts a.example,b.example,10.0.0.3,10.0.0.4,2001:db8::5,[2001:db8::6]:9000`,
		Args: refuseArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := cmp.Or(requireDir(cmd, o.Dir),
				refuseZero(cmd, "n", "f", "base-port", "overlap", "duplicate-window", "max-batch-txs", "max-batch-bytes", "memory-mb")); err != nil {
				return err
			}
			if cmd.Flags().Changed("hosts") && len(o.Hosts) == 0 {
				return usageError(cmd, errors.New("--hosts is empty"))
			}
			ctx, stop := untilSignal(cmd)
			defer stop()
			cluster, err := initCluster(ctx, cmd, o)
			if err != nil {
				return err
			}
			return printNewCluster(newPrinter(cmd, asJSON), summarize(o.Dir, cluster))
		},
	}
	addDirFlag(cmd, &o.Dir, "folder `D` to write the cluster into")
	addShapeFlags(cmd, &o)
	addInitFlags(cmd, &o)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the new cluster as one JSON object")
	cmd.Flags().SortFlags = false
	return cmd
}

func addInitFlags(cmd *cobra.Command, o *setup.Options) {
	flags := cmd.Flags()
	flags.StringSliceVar(&o.Hosts, "hosts", nil, "where replicas are reached: one `HOST[:PORT]` each, or one for all (default 127.0.0.1)")
	flags.StringSliceVar(&o.Listen, "listen", nil, "where they listen, as `HOST[:PORT]` too (default: every interface, unless the host is loopback)")
	addExposureFlags(cmd, &o.AdminHost, &o.NoTLS, &o.NoToken)
	addParameterFlags(cmd, o)
	flags.IntVar(&o.MemoryMB, "memory-mb", 0, "each replica's memory budget in MiB (default 512)")
	flags.IntVar(&o.RetainMB, "retain-mb", 0, "delete the oldest transactions beyond this many MiB (default: keep all)")
	flags.IntVar(&o.BatchTxs, "batch-txs", 0, "most transactions in a replica's own proposals (default: what its memory allows)")
}

// addExposureFlags adds the flags that init and keygen share.
func addExposureFlags(cmd *cobra.Command, adminHost *string, noTLS, noToken *bool) {
	flags := cmd.Flags()
	flags.StringVar(adminHost, "admin-host", "127.0.0.1", "where the admin ports listen; they have neither TLS nor a token")
	flags.BoolVar(noTLS, "insecure-no-tls", false, "serve clients beyond loopback without TLS")
	flags.BoolVar(noToken, "insecure-no-token", false, "serve clients beyond loopback without a token")
}

// addParameterFlags adds the flags that init and genesis share.
func addParameterFlags(cmd *cobra.Command, o *setup.Options) {
	flags := cmd.Flags()
	flags.StringVar(&o.Profile, "profile", "default", "default, or small for hosts with 1 vCPU and 1 GB")
	flags.IntVar(&o.Overlap, "overlap", 0, "epochs in progress at once (default 4)")
	flags.IntVar(&o.DuplicateWindow, "duplicate-window", 0, "recognise a repeat among this many of the latest transactions (default 4194304)")
	flags.IntVar(&o.MaxBatchTxs, "max-batch-txs", 0, "most transactions in any proposal (default 16384, or what the window allows)")
	flags.IntVar(&o.MaxBatchBytes, "max-batch-bytes", 0, "most bytes in any proposal (default 16 MiB/n, within 1 to 4 MiB)")
	addCompressionFlag(cmd, &o.Compression)
	offerValues(cmd, "profile", setup.Profiles...)
}

func addCompressionFlag(cmd *cobra.Command, c *charter.Compression) {
	cmd.Flags().Var(c, "compression", "compress proposals before encrypting them; their sizes then tell something of their content")
	offerValues(cmd, "compression", charter.NoCompression.String(), charter.Zstd.String())
}

func initCluster(ctx context.Context, cmd *cobra.Command, o setup.Options) (*config.Cluster, error) {
	var written atomic.Int64
	o.Progress = func(done, _ int) error {
		written.Store(int64(done))
		return context.Cause(ctx)
	}
	defer showProgress(cmd, func() string { return fmt.Sprintf("wrote %d replicas so far", written.Load()) })()
	return setup.Init(o)
}

// A clusterSummary is what init and dev print.
type clusterSummary struct {
	Cluster     client.Hash      `json:"cluster"`
	ClusterFile string           `json:"cluster_file"`
	Protocol    string           `json:"protocol"`
	N           int              `json:"n"`
	F           int              `json:"f"`
	TLS         bool             `json:"tls"`
	Replicas    []replicaSummary `json:"replicas"`
}

type replicaSummary struct {
	Replica int    `json:"replica"`
	Dir     string `json:"dir"`
	Address string `json:"address"`
	URL     string `json:"url"`
	Admin   string `json:"admin"`
}

func summarize(dir string, c *config.Cluster) clusterSummary {
	s := clusterSummary{
		Cluster: c.ID, ClusterFile: filepath.Join(dir, config.ClusterFile),
		Protocol: c.Protocol.Name, N: c.N, F: c.F, TLS: c.APICA != "",
	}
	for i, m := range c.Members {
		s.Replicas = append(s.Replicas, replicaSummary{i, setup.ReplicaDir(dir, i), m.Address, m.API, m.Admin})
	}
	return s
}

func printNewCluster(p printer, s clusterSummary) error {
	return p.only(s, func() {
		p.printf("Wrote %s: %s with n=%d, f=%d.\n\nStart each replica, on its host:\n", s.ClusterFile, s.Protocol, s.N, s.F)
		for _, r := range s.Replicas {
			p.printf("  mib run --dir %s   # %s\n", shellWord(r.Dir), r.URL)
		}
		p.printf("\nThen:\n  mib submit --cluster %s hello\n", shellWord(s.ClusterFile))
	})
}
