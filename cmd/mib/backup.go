package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/backup"
	"github.com/mibft/mib/internal/config"
)

func newBackupCommand() *cobra.Command {
	var flags clientFlags
	var o backup.Options
	cmd := &cobra.Command{
		Use:   "backup --to FOLDER",
		Short: "Copy the certified log of a running cluster",
		Long: `Reads the log through the client API, verifies it, and writes it to a folder. Run
again, it adds what is new. It is safe to interrupt. A block that every replica
has pruned before it was copied is an error.`,
		Example: `  mib backup --cluster demo --to demo-backup
  mib backup --cluster demo --to demo-backup --follow`,
		Args: refuseArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if o.Dir == "" {
				return usageError(cmd, errors.New("--to is missing"))
			}
			return runBackup(cmd, &flags, o)
		},
	}
	flags.add(cmd, defaultClientTimeout, "print one JSON object")
	addFolderFlag(cmd, &o.Dir, "to", "the backup's `FOLDER`, which is made if it is missing")
	cmd.Flags().BoolVar(&o.Follow, "follow", false, "go on with new blocks until interrupted")
	cmd.Flags().BoolVar(&o.SkipPruned, "skip-pruned", false, "let a new backup start at the oldest block that a replica retains")
	return cmd
}

func addFolderFlag(cmd *cobra.Command, dir *string, name, usage string) {
	cmd.Flags().StringVar(dir, name, "", usage)
	cobra.CheckErr(cmd.MarkFlagDirname(name))
}

func runBackup(cmd *cobra.Command, flags *clientFlags, o backup.Options) (err error) {
	ctx, stop := untilSignal(cmd)
	defer stop()
	if o.Client, err = flags.open(cmd, client.Options{}); err != nil {
		return err
	}
	defer o.Client.Close()
	if o.Cluster, err = config.LoadCluster(flags.clusterFile()); err != nil {
		return err
	}
	bar := showBar(cmd)
	o.Progress = bar.set
	result, err := backup.Run(ctx, o)
	bar.stop()
	if err != nil && errors.Is(err, ctx.Err()) {
		return fmt.Errorf("interrupted; %s is whole up to block %d: run the same command to go on", o.Dir, result.Height)
	}
	if err != nil {
		return err
	}
	if result.ClusterLength < result.Committed && ctx.Err() == nil {
		cmd.PrintErrf("warning: the cluster shows only %d transactions, which is fewer than the backup holds\n", result.ClusterLength)
	}
	p := newPrinter(cmd, flags.json)
	return p.only(result, func() {
		p.printf("Added %d transactions in %d blocks. %s holds %s\n", result.AddedTxs, result.AddedBlocks, o.Dir, describeBackup(result.Manifest))
	})
}

func describeBackup(m backup.Manifest) string {
	return fmt.Sprintf("%d transactions from index %d, height %d, generation %d, head %x",
		m.Committed-m.FirstIndex, m.FirstIndex, m.Height, m.Generation, m.HeadHash[:])
}

// verifyBackup trusts the keys in a cluster.toml: the backup's own, unless another is named.
func verifyBackup(cmd *cobra.Command, dir, clusterFile string, asJSON bool) error {
	if _, err := backup.ReadManifest(dir); err != nil {
		return err
	}
	if clusterFile == "" {
		clusterFile = dir
	}
	cluster, err := config.LoadCluster((&clientFlags{cluster: clusterFile}).clusterFile())
	if err != nil {
		return err
	}
	bar := showBar(cmd)
	m, err := backup.Verify(cmd.Context(), dir, cluster, bar.set)
	if bar.stop(); err != nil {
		return err
	}
	p := newPrinter(cmd, asJSON)
	return p.only(m, func() { p.printf("The backup of cluster %x is sound: %s\n", m.Cluster[:], describeBackup(m)) })
}
