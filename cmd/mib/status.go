package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/client"
)

func newStatusCommand() *cobra.Command {
	var f clientFlags
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show one row for each replica",
		Long: `Asks every replica how it is. The exit status is 1 if fewer than n-f answer,
since the cluster needs that many to commit.`,
		Example: `  mib status --cluster demo/cluster.toml`,
		Args:    refuseArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			// Each replica is asked once, so a stall is the only timeout.
			c, err := f.openQuietly(cmd, client.Options{StallTimeout: cmp.Or(f.timeout, time.Hour)})
			if err != nil {
				return err
			}
			defer c.Close()
			statuses := c.Status(cmd.Context()) // which may move the client to a newer generation
			return printStatus(newPrinter(cmd, f.json), c.Cluster(), statuses)
		},
	}
	f.add(cmd, 5*time.Second, "print one JSON object with a list of replicas")
	return cmd
}

type statusReport struct {
	Cluster  client.Hash `json:"cluster"`
	Protocol string      `json:"protocol"`
	N        int         `json:"n"`
	F        int         `json:"f"`
	Answered int         `json:"answered"`
	Replicas []statusRow `json:"replicas"`
}

type statusRow struct {
	client.ReplicaStatus
	State string `json:"state"`
	Error string `json:"error,omitempty"`
}

func printStatus(p printer, cluster *client.Cluster, statuses []client.ReplicaStatus) error {
	report := statusReport{Cluster: cluster.ID(), Protocol: cluster.Protocol(), N: cluster.N(), F: cluster.F()}
	for _, s := range statuses {
		row := statusRow{ReplicaStatus: s, State: replicaState(s)}
		if s.Err != nil {
			row.Error = oneLine(s.Err)
		} else {
			report.Answered++
		}
		report.Replicas = append(report.Replicas, row)
	}
	if err := p.only(report, func() { printStatusTable(p, report) }); err != nil {
		return err
	}
	return checkQuorum(cluster, statuses)
}

// checkQuorum fails if fewer replicas answer than committing needs.
func checkQuorum(cluster *client.Cluster, statuses []client.ReplicaStatus) error {
	failed := slices.DeleteFunc(slices.Clone(statuses), func(s client.ReplicaStatus) bool { return s.Err == nil })
	if len(failed) <= cluster.F() {
		return nil
	}
	return fmt.Errorf("%d of %d replicas answer, and committing needs %d: check that the rest are running, with mib run or mib dev (replica %d: %w)",
		cluster.N()-len(failed), cluster.N(), cluster.N()-cluster.F(), failed[0].Replica, failed[0].Err)
}

func replicaState(s client.ReplicaStatus) string {
	switch {
	case s.Err != nil:
		return "down"
	case s.Stranded:
		return "stranded"
	case s.CatchingUp && s.State != "syncing":
		return "catching-up"
	case s.State == "waiting": // this command's own "waiting" means a lack of peers
		return "newcomer"
	case !s.Ready && s.State != "" && s.State != "no_quorum":
		return strings.ReplaceAll(s.State, "_", "-")
	case !s.Ready:
		return "waiting"
	}
	return "ready"
}

func printStatusTable(p printer, report statusReport) {
	table := tabwriter.NewWriter(p.out, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "REPLICA\tURL\tSTATE\tHEIGHT\tCOMMITTED\tPEERS\tMEMPOOL\tHEAD")
	for _, r := range report.Replicas {
		figures := fmt.Sprintf("%d\t%d\t%d/%d\t%d\t%.12s", r.Height, r.Committed, r.PeersConnected, report.N-1, r.MempoolTxs, r.HeadHash)
		if r.Err != nil {
			figures = "-\t-\t-\t-\t" + r.Error
		}
		_, _ = fmt.Fprintf(table, "%d\t%s\t%s\t%s\n", r.Replica, r.URL, r.State, figures)
	}
	_ = table.Flush() // p remembers a failed write
	for _, r := range report.Replicas {
		if r.Reason != "" {
			p.printf("replica %d: %s\n", r.Replica, r.Reason)
		}
	}
}
