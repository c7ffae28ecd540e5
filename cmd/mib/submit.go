package main

import (
	"cmp"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/config/text"
)

type submitFlags struct {
	clientFlags
	input           txFlags
	dryRun, ordered bool
	privateTo       int
}

func newSubmitCommand() *cobra.Command {
	var f submitFlags
	cmd := &cobra.Command{
		Use:   "submit [TX... | --file F...]",
		Short: "Commit transactions and print their verified receipts",
		Long: `Submits each argument, or else each line of the files or of standard input, and
prints one receipt each, in the order given. The order in the log may differ,
unless you give --ordered.

Text may be UTF-8, UTF-16 or UTF-32, and is submitted as UTF-8. --format says what
one transaction is, and --dry-run shows the result without submitting it:

  lines  a line without its ending; blank lines are skipped
  csv    a record as it is written, which may span lines inside quotes
  json   a JSON value, or an element of an array, without white space
  raw    the whole file, byte for byte

A transaction has 1 byte to 1 MiB. A recent repeat gets the first receipt, so it
is safe to run a command again after a failure.`,
		Example: `  mib submit --cluster demo/cluster.toml hello world
  mib submit --cluster demo/cluster.toml --file orders.txt --json > receipts.json
  mib submit --cluster demo/cluster.toml --ordered --file steps.txt
  mib submit --file orders.csv --format csv --skip-header --dry-run
  mib submit --cluster demo/cluster.toml --raw < photo.jpg`,
		RunE: f.run,
	}
	f.add(cmd, defaultClientTimeout, "print each receipt whole, as a line of JSON that mib receipt --check takes")
	f.input.add(cmd)
	cmd.Flags().BoolVar(&f.ordered, "ordered", false, "commit them in the order of the input, or fail")
	cmd.Flags().IntVar(&f.privateTo, "private-to", 0, "let only replica `I` read them before their place is fixed; they wait while it is down")
	cmd.Flags().BoolVar(&f.dryRun, "dry-run", false, "print the transactions and submit nothing; this needs no cluster")
	return cmd
}

func (f *submitFlags) run(cmd *cobra.Command, args []string) error {
	if err := f.input.check(cmd, args); err != nil {
		return err
	}
	if f.dryRun {
		return f.input.withSource(cmd, args, func(source txSource) error { return f.preview(cmd, source) })
	}
	var o client.Options
	if cmd.Flags().Changed("private-to") {
		o.PrivateTo = &f.privateTo
	}
	c, err := f.open(cmd, o)
	if err != nil {
		return err
	}
	defer c.Close()
	return f.input.withSource(cmd, args, func(source txSource) error { return f.submit(cmd, c, source) })
}

// A plannedTx is a line of --dry-run.
type plannedTx struct {
	ID client.Hash `json:"id"`
	Tx []byte      `json:"tx"`
}

func (f *submitFlags) preview(cmd *cobra.Command, source txSource) error {
	p, count := newPrinter(cmd, f.json), 0
	err := source.read(func(tx []byte) error {
		count++
		return p.result(plannedTx{client.TxID(tx), tx}, func() { p.printf("%s\n", text.Escape(tx)) })
	})
	if err := cmp.Or(err, p.flush()); err != nil {
		return err
	}
	cmd.PrintErrf("note: nothing was submitted; transactions found: %d\n", count)
	return nil
}

func (f *submitFlags) submit(cmd *cobra.Command, c *client.Client, source txSource) error {
	ctx, stop := untilSignal(cmd)
	defer stop()
	p, out := newSturdyPrinter(cmd, f.json)
	report := receiptReport{printer: p, onTerminal: isTerminal(cmd.OutOrStdout())}
	defer report.noteRepeats(cmd)
	commit, readAhead := c.SubmitBatch, readAheadTxs
	if f.ordered {
		commit, readAhead = c.NewSequence().Submit, orderedReadAheadTxs
	}
	queue := newTxQueue(readAhead)
	go func() { queue.finish(source.read(queue.put)) }()

	var committed, waiting atomic.Int64
	defer showProgress(cmd, func() string {
		if waiting.Load() == 0 {
			return ""
		}
		return fmt.Sprintf("%d committed, waiting for %d", committed.Load(), waiting.Load())
	})()
	for {
		txs, err := queue.take(ctx)
		switch {
		case len(txs) == 0:
		case out.closed && !source.finite: // a pipe may never end
			err = errors.New("the output was closed, so the rest of the input was not submitted: send the receipts to a file, or to /dev/null")
		default:
			waiting.Store(int64(len(txs)))
			var receipts []client.Receipt
			receipts, err = commit(ctx, txs)
			waiting.Store(0)
			committed.Add(int64(len(receipts)))
			err = cmp.Or(report.print(receipts), err)
		}
		switch {
		case err != nil && committed.Load() > 0:
			return fmt.Errorf("after %d committed: %w", committed.Load(), err)
		case err != nil:
			return err
		case len(txs) == 0:
			if out.closed {
				cmd.PrintErrf("note: all %d transactions are committed, but the output was closed before their last receipt\n", committed.Load())
			}
			return nil
		}
	}
}

// A receiptReport prints receipts, and marks those of repeats.
type receiptReport struct {
	printer
	// Scripts compare the plain lines of two runs, so only people see a mark on them.
	onTerminal                    bool
	printed, repeats, firstRepeat int
}

type markedReceipt struct {
	*client.Receipt
	Repeat bool `json:"repeat,omitempty"`
}

func (r *receiptReport) print(receipts []client.Receipt) error {
	seen := make(map[uint64]bool, len(receipts)) // a replica marks no repeat within one request
	for i := range receipts {
		receipt, mark := markedReceipt{&receipts[i], receipts[i].Repeat || seen[receipts[i].Index]}, ""
		seen[receipt.Index] = true
		if r.printed++; receipt.Repeat {
			r.repeats, r.firstRepeat = r.repeats+1, cmp.Or(r.firstRepeat, r.printed)
		}
		if receipt.Repeat && r.onTerminal {
			mark = "  repeat"
		}
		if err := r.result(receipt, func() { r.printf("index %d  height %d  id %s%s\n", receipt.Index, receipt.Height, receipt.ID, mark) }); err != nil {
			return err
		}
	}
	return r.flush()
}

func (r *receiptReport) noteRepeats(cmd *cobra.Command) {
	if r.repeats > 0 {
		cmd.PrintErrf("note: repeats: %d of %d, starting with transaction %d; a repeat gets its first receipt and is not logged again\n",
			r.repeats, r.printed, r.firstRepeat)
	}
}
