package main

import (
	"cmp"
	"fmt"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/config/text"
)

type logRange struct {
	from, limit uint64
	follow      bool
}

func newLogCommand() *cobra.Command {
	var f clientFlags
	var r logRange
	cmd := &cobra.Command{
		Use:   "log",
		Short: "Print the committed transactions, verified",
		Long: `Prints each transaction's index, a tab and its bytes, after checking its block's
certificate and Merkle root. Backslashes and whatever is not printable are escaped,
as in \n or \x00; --json has the exact bytes, in base64.`,
		Example: `  mib log --cluster demo/cluster.toml
  mib log --cluster demo/cluster.toml --from 1000 --follow --json`,
		Args: refuseArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := refuseZero(cmd, "limit"); err != nil {
				return err
			}
			c, err := f.open(cmd, client.Options{})
			if err != nil {
				return err
			}
			defer c.Close()
			p := newPrinter(cmd, f.json)
			return cmp.Or(r.print(cmd, c, p), p.flush())
		},
	}
	f.add(cmd, defaultClientTimeout, "print one JSON object a line: index, height, id, tx")
	cmd.Flags().Uint64Var(&r.from, "from", 0, "start at index `N`")
	cmd.Flags().Uint64Var(&r.limit, "limit", 0, "stop after `M` transactions (default: no limit)")
	cmd.Flags().BoolVarP(&r.follow, "follow", "f", false, "wait for new transactions, until interrupted")
	return cmd
}

func (r logRange) print(cmd *cobra.Command, c *client.Client, p printer) error {
	ctx, stop := untilSignal(cmd)
	defer stop()
	var printed atomic.Uint64
	entries := c.Follow(ctx, r.from)
	if !r.follow {
		entries = c.Read(ctx, r.from)
		defer showProgress(cmd, func() string { return fmt.Sprintf("verified %d transactions so far", printed.Load()) })()
	}
	for entry, err := range entries {
		if r.follow && ctx.Err() != nil {
			return nil
		}
		if err == nil {
			err = p.result(entry, func() { p.printf("%d\t%s\n", entry.Index, text.Escape(entry.Tx)) })
		}
		if err == nil && r.follow {
			err = p.flush()
		}
		if err != nil || printed.Add(1) == r.limit {
			return err
		}
	}
	return nil
}
