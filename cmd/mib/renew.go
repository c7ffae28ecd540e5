package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/internal/config/setup"
)

type renewReport struct {
	File  string    `json:"file"`
	Until time.Time `json:"until"`
}

func newRenewCommand() *cobra.Command {
	var (
		dir    string
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "renew --dir D/replica-I",
		Short: "Renew a replica's API certificate",
		Long: `Replaces the certificate of a replica's client API with one that is valid for 820
days from now. Clients need no change. A running replica takes it at SIGHUP.`,
		Example: "  mib renew --dir prod/replica-0",
		Args:    refuseArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := requireDir(cmd, dir); err != nil {
				return err
			}
			file, until, err := setup.RenewCertificate(dir)
			if err != nil {
				return err
			}
			p := newPrinter(cmd, asJSON)
			return p.only(renewReport{file, until}, func() {
				p.printf("renewed %s until %s; send the replica SIGHUP if it runs\n", file, until.Format(time.DateOnly))
			})
		},
	}
	addDirFlag(cmd, &dir, "the replica's `FOLDER`")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
}
