package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/internal/backup"
	"github.com/mibft/mib/internal/config"
)

func newRestoreCommand() *cobra.Command {
	var from, dir string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "restore --from FOLDER --dir D/replica-I",
		Short: "Fill a replica's missing data folder from a backup",
		Long: `Verifies a backup against the replica's cluster.toml and writes its ledger. It never
overwrites a ledger, and leaves none if it is interrupted. The replica's votes are
not in a backup, so it counts as having lost its disk.

If every disk is lost, restore every replica from the same backup before you start
any of them. Transactions after the backup are then gone.`,
		Example: `  mib restore --from demo-backup --dir demo/replica-3`,
		Args:    refuseArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if from == "" {
				return usageError(cmd, errors.New("--from is missing"))
			}
			if err := requireDir(cmd, dir); err != nil {
				return err
			}
			return runRestore(cmd, from, dir, asJSON)
		},
	}
	addFolderFlag(cmd, &from, "from", "the backup's `FOLDER`")
	addDirFlag(cmd, &dir, "the replica's `FOLDER`")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
}

func runRestore(cmd *cobra.Command, from, dir string, asJSON bool) error {
	ctx, stop := untilSignal(cmd)
	defer stop()
	r, err := config.LoadReplicaPublic(dir)
	if err != nil {
		return err
	}
	bar := showBar(cmd)
	m, err := backup.Restore(ctx, from, r, bar.set)
	if bar.stop(); err != nil && ctx.Err() != nil {
		return fmt.Errorf("interrupted; %s holds no ledger yet: run the same command to start over", r.DataDir)
	}
	if err != nil {
		return err
	}
	p := newPrinter(cmd, asJSON)
	return p.only(struct {
		Replica int `json:"replica"`
		backup.Manifest
	}{r.Index, m}, func() {
		p.printf("Restored %s: %s\n", replicaName(r.Index), describeBackup(m))
		p.printf("If every disk was lost, restore all the others from this backup first. Then: mib run --dir %s\n", shellWord(dir))
	})
}
