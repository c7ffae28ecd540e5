package main

import (
	"fmt"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/text"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/internal/operator"
)

// newest also returns the generation that the file has.
func (f *clientFlags) newest(cmd *cobra.Command) (*config.Cluster, uint64, error) {
	c, err := f.open(cmd, client.Options{})
	if err != nil {
		return nil, 0, err
	}
	defer c.Close()
	return operator.Newest(cmd.Context(), c, f.clusterFile())
}

type memberList struct {
	Cluster    client.Hash      `json:"cluster"`
	Generation uint64           `json:"generation"`
	Protocol   string           `json:"protocol"`
	N          int              `json:"n"`
	F          int              `json:"f"`
	Members    []founderSummary `json:"members"`
	Changes    []listedChange   `json:"changes"`
}

// listedChange names its change by a string, as propose does.
type listedChange struct {
	Name uint64 `json:"change,string"`
	types.Change
}

func newListCommand() *cobra.Command {
	var f clientFlags
	cmd := &cobra.Command{
		Use:   "list",
		Short: "Show the members, and each open change with whom it waits for",
		Long: `The members are verified, from the cluster.toml on. The open changes are what most
of the replicas say.`,
		Example: `  mib member list --cluster demo/cluster.toml`,
		Args:    refuseArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, _, err := f.newest(cmd)
			if err != nil {
				return err
			}
			changes, err := operator.OpenChanges(cmd.Context(), c, f.clusterFile())
			if err != nil {
				return err
			}
			list := memberList{Cluster: c.ID, Generation: c.Chain().Latest().Number, Protocol: c.Protocol.Name, N: c.N, F: c.F, Changes: []listedChange{}}
			for i, m := range c.Members {
				list.Members = append(list.Members, founderSummary{i, cardSummary{charter.Key(c.Keys.Signing[i]).Fingerprint(), m.Address, m.API, m.Admin}})
			}
			for _, change := range changes {
				list.Changes = append(list.Changes, listedChange{change.Change, change})
			}
			p := newPrinter(cmd, f.json)
			return p.only(list, func() { printMembers(p, list) })
		},
	}
	f.add(cmd, 30*time.Second, "print one JSON object")
	return cmd
}

func printMembers(p printer, list memberList) {
	p.printf("Generation %d: %s with n=%d, f=%d.\n\n", list.Generation, list.Protocol, list.N, list.F)
	table := tabwriter.NewWriter(p.out, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "REPLICA\tMEMBER\tADDRESS\tURL")
	for _, m := range list.Members {
		_, _ = fmt.Fprintf(table, "%d\t%s\t%s\t%s\n", m.Replica, m.Fingerprint, m.Address, m.URL)
	}
	_ = table.Flush() // p remembers a failed write
	if len(list.Changes) == 0 {
		p.printf("\nNo change is open.\n")
	}
	for _, c := range list.Changes {
		p.printf("\nChange %d, from replica %d, to %s with n=%d, f=%d: %s.\n  %s\n",
			c.Name, c.Proposer, text.OneLine(c.Protocol), c.N, c.F, text.OneLine(c.Stage), hindrance(&c.Change, list.N-list.F))
	}
}

// hindrance says whom a change waits for, and what to do about it.
func hindrance(c *types.Change, needed int) string {
	switch missing := needed - len(c.Approvals); {
	case c.Stage == string(membership.Final):
		return "The members are switching."
	case missing > len(c.WaitingFor):
		return fmt.Sprintf("It cannot pass: replicas %v approve, %d must, and too many have withdrawn or named a later change. Propose it again if it is wanted.", c.Approvals, needed)
	case missing > 0:
		return fmt.Sprintf("Replicas %v approve. It waits for %d more approvals, from replicas %v.", c.Approvals, missing, c.WaitingFor)
	case len(c.Unreachable) > 0:
		return fmt.Sprintf("It waits for the next replicas %v. Of the next replicas, %v are unreachable at the addresses on their cards: "+
			"start them, or correct the cards and propose again.", c.WaitingFor, c.Unreachable)
	case slices.ContainsFunc(c.Newcomers, func(i int) bool { return slices.Contains(c.WaitingFor, i) }):
		return fmt.Sprintf("It waits for the next replicas %v. The newcomers %v must all be running and have caught up.", c.WaitingFor, c.Newcomers)
	}
	return fmt.Sprintf("It waits for the next replicas %v.", c.WaitingFor)
}

func newRefreshCommand() *cobra.Command {
	var f clientFlags
	cmd := &cobra.Command{
		Use:   "refresh",
		Short: "Rewrite a cluster.toml to the newest generation that it can verify",
		Long: `Adds each later generation with its proof, and the present addresses. Edited
addresses are kept, and comments are not. The file must still reach one replica.`,
		Example: `  mib member refresh --cluster demo/cluster.toml`,
		Args:    refuseArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, known, err := f.newest(cmd)
			if err != nil {
				return err
			}
			report := struct {
				File       string `json:"cluster_file"`
				Was        uint64 `json:"was"`
				Generation uint64 `json:"generation"`
			}{f.clusterFile(), known, c.Chain().Latest().Number}
			if report.Generation > known {
				if err := operator.Rewrite(report.File, c); err != nil {
					return err
				}
			}
			p := newPrinter(cmd, f.json)
			return p.only(report, func() { p.printf("%s is at generation %d, and was at %d.\n", report.File, report.Generation, known) })
		},
	}
	f.add(cmd, 30*time.Second, "print one JSON object")
	return cmd
}

func newCardCommand() *cobra.Command {
	var dir string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "card --dir D/replica-I",
		Short: "Print the card of a replica from mib init",
		Long: `A first change of members needs the card of each member that stays, and asks its
replica. If that is down or not yet upgraded, this makes the card from its folder,
for mib member propose --replace.`,
		Example: `  mib member card --dir demo/replica-5 > five.toml`,
		Args:    refuseArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := requireDir(cmd, dir); err != nil {
				return err
			}
			r, err := config.LoadReplica(dir)
			if err != nil {
				return err
			}
			card, err := r.OwnCard()
			if err != nil {
				return err
			}
			p, report := newPrinter(cmd, asJSON), struct {
				cardSummary
				Card string `json:"card"`
			}{summarizeCard(&card), string(config.CardTOML(&card))}
			return p.only(report, func() { p.printf("%s", report.Card) })
		},
	}
	addDirFlag(cmd, &dir, "the replica's `FOLDER`")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object, which has the card's text")
	return cmd
}
