package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/config/text"
)

// startAttempts bounds the search for the oldest transaction, which pruning moves.
const startAttempts = 3

type logRange struct {
	from, tail, limit uint64
	follow            bool
}

func newLogCommand() *cobra.Command {
	var f clientFlags
	var r logRange
	cmd := &cobra.Command{
		Use:   "log",
		Short: "Print the committed transactions, verified",
		Long: `Prints each transaction's index, a tab and its bytes, after checking its block's
certificate and Merkle root. Backslashes and whatever is not printable are escaped,
as in \n or \x00; --json has the exact bytes, in base64.

It starts at the oldest transaction that the replicas retain.`,
		Example: `  mib log --cluster demo/cluster.toml
  mib log --cluster demo/cluster.toml --tail 10
  mib log --cluster demo/cluster.toml --from 1000 --follow --json`,
		Args: refuseArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := refuseZero(cmd, "limit"); err != nil {
				return err
			}
			if cmd.Flags().Changed("from") && cmd.Flags().Changed("tail") {
				return usageError(cmd, errors.New("give --from or --tail, not both"))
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
	cmd.Flags().Uint64Var(&r.from, "from", 0, "start at index `N` (default: the oldest retained)")
	cmd.Flags().Uint64Var(&r.tail, "tail", 0, "start with the last `N` transactions")
	cmd.Flags().Uint64Var(&r.limit, "limit", 0, "stop after `M` transactions (default: no limit)")
	cmd.Flags().BoolVarP(&r.follow, "follow", "f", false, "wait for new transactions, until interrupted")
	return cmd
}

func (r logRange) print(cmd *cobra.Command, c *client.Client, p printer) error {
	ctx, stop := untilSignal(cmd)
	defer stop()
	var printed atomic.Uint64
	if !r.follow {
		defer showProgress(cmd, func() string { return fmt.Sprintf("verified %d transactions so far", printed.Load()) })()
	}
	for entry, err := range r.entries(ctx, cmd, c) {
		if r.follow && ctx.Err() != nil {
			return nil
		}
		if errors.Is(err, client.ErrPruned) {
			return fmt.Errorf("%w; without --from, mib log starts at the oldest retained", err)
		}
		if err == nil {
			err = p.result(entry, func() { p.printf("%s\n", logLine(entry)) })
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

// logLine puts a mark in a third column, which no transaction can forge: its tabs are escaped.
func logLine(entry client.Entry) string {
	line := fmt.Sprintf("%d\t%s", entry.Index, text.Escape(entry.Tx))
	if entry.Control {
		line += "\tcontrol"
	}
	return line
}

func (r logRange) entries(ctx context.Context, cmd *cobra.Command, c *client.Client) iter.Seq2[client.Entry, error] {
	read := c.Read
	if r.follow {
		read = c.Follow
	}
	if cmd.Flags().Changed("from") {
		return read(ctx, r.from)
	}
	return func(yield func(client.Entry, error) bool) {
	attempts:
		for attempt := 1; ; attempt++ {
			from, end, err := r.bounds(ctx, cmd, c)
			if err != nil {
				yield(client.Entry{}, err)
				return
			}
			started := false
			for entry, err := range read(ctx, from) {
				if errors.Is(err, client.ErrPruned) && !started && attempt < startAttempts {
					continue attempts
				}
				if started = true; err == nil && entry.Index >= end || !yield(entry, err) {
					break
				}
			}
			return
		}
	}
}

// bounds returns the indexes to print when --from is not given.
func (r logRange) bounds(ctx context.Context, cmd *cobra.Command, c *client.Client) (from, end uint64, err error) {
	if !cmd.Flags().Changed("tail") {
		if from, err = c.Oldest(ctx); from > 0 {
			cmd.PrintErrf("note: starting at index %d, as the replicas no longer retain what is before it\n", from)
		}
		return from, math.MaxUint64, err
	}
	from, err = c.Tail(ctx, r.tail)
	if r.follow {
		return from, math.MaxUint64, err
	}
	return from, from + min(r.tail, math.MaxUint64-from), err // the log may grow meanwhile
}
