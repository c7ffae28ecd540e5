package main

import (
	"errors"
	"net"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/protocol"
)

func newGenesisCommand() *cobra.Command {
	var (
		o      setup.Options
		out    string
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "genesis --out cluster.toml CARD...",
		Short: "Write a new cluster's public file from its members' cards",
		Long: `Writes cluster.toml from the cards that mib keygen made, one for each member.
Their order gives the replicas' numbers. No secret is needed, so anyone may run
this, but only once: each run makes another cluster.

Each member copies the file into its folder and starts mib run. Together they then
make the cluster's keys. That needs every member, once.`,
		Example: `  mib genesis --out cluster.toml cards/*.toml
  mib genesis --out cluster.toml --protocol beat a.toml b.toml c.toml d.toml`,
		RunE: func(cmd *cobra.Command, cards []string) error {
			if out == "" {
				return usageError(cmd, errors.New("--out is missing"))
			}
			if err := refuseZero(cmd, "f", "overlap", "duplicate-window", "max-batch-txs", "max-batch-bytes"); err != nil {
				return err
			}
			cluster, err := setup.Genesis(out, cards, o)
			if err != nil {
				return err
			}
			warnOfLoopback(cmd, cluster)
			return printGenesis(newPrinter(cmd, asJSON), out, cluster)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&out, "out", "", "the new `FILE`")
	flags.StringVar(&o.Protocol, "protocol", setup.DefaultProtocol, "one of "+strings.Join(protocol.Names(), ", "))
	flags.IntVar(&o.F, "f", 0, "Byzantine replicas to tolerate (default: the most that the cards allow)")
	offerValues(cmd, "protocol", protocol.Names()...)
	addParameterFlags(cmd, &o)
	flags.BoolVar(&asJSON, "json", false, "print the new cluster as one JSON object")
	flags.SortFlags = false
	return cmd
}

// warnOfLoopback catches a card that was made for a trial on one machine.
func warnOfLoopback(cmd *cobra.Command, c *config.Cluster) {
	var local []int
	for i, m := range c.Members {
		if host, _, _ := net.SplitHostPort(m.Address); config.IsLoopback(host) {
			local = append(local, i)
		}
	}
	if len(local) > 0 && len(local) < c.N {
		cmd.PrintErrf("warning: replicas %v have loopback addresses, which members on other hosts cannot reach\n", local)
	}
}

type genesisSummary struct {
	Cluster     client.Hash      `json:"cluster"`
	ClusterFile string           `json:"cluster_file"`
	Protocol    string           `json:"protocol"`
	N           int              `json:"n"`
	F           int              `json:"f"`
	Replicas    []founderSummary `json:"replicas"`
}

type founderSummary struct {
	Replica int `json:"replica"`
	cardSummary
}

func printGenesis(p printer, path string, c *config.Cluster) error {
	s := genesisSummary{Cluster: c.ID, ClusterFile: path, Protocol: c.Protocol.Name, N: c.N, F: c.F}
	for i := range c.Charter.Cards {
		s.Replicas = append(s.Replicas, founderSummary{i, summarizeCard(&c.Charter.Cards[i])})
	}
	return p.only(s, func() {
		p.printf("Wrote %s: %s with n=%d, f=%d.\nCluster %s\n\n", path, s.Protocol, s.N, s.F, s.Cluster)
		for _, r := range s.Replicas {
			p.printf("  replica %d: member %s at %s\n", r.Replica, r.Fingerprint, r.Address)
		}
		p.printf("\nEach member compares the cluster's ID with the others, copies the file into its\nfolder as %s, and starts mib run. To see whom they wait for:\n  mib status --cluster %s\n",
			config.ClusterFile, shellWord(path))
	})
}
