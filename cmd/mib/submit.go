package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/client"
)

const (
	defaultClientTimeout = 30 * time.Second
	// Input is read ahead by at most this much while a batch commits.
	readAheadTxs   = 8192
	readAheadBytes = 8 << 20
)

func newSubmitCommand() *cobra.Command {
	var f clientFlags
	var in txInput
	cmd := &cobra.Command{
		Use:   "submit [TX... | --file F]",
		Short: "Commit transactions and print their verified receipts",
		Long: `Submits each argument, or else each line of a file or of standard input, and
prints one receipt each, in the order given. The order in the log may differ.

Lines may be UTF-8, UTF-16 or UTF-32, and are submitted as UTF-8 without their
ending. Blank lines are skipped. With --raw the whole input is one transaction,
byte for byte. A transaction has 1 byte to 1 MiB. A recent repeat gets the first
receipt, so it is safe to run a command again after a failure.`,
		Example: `  mib submit --cluster demo/cluster.toml hello world
  mib submit --cluster demo/cluster.toml --file orders.txt --json > receipts.json
  mib submit --cluster demo/cluster.toml --raw < photo.jpg`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 && cmd.Flags().Changed("file") {
				return usageError(cmd, errors.New("give transactions as arguments or with --file, not both"))
			}
			c, err := f.open(cmd, client.Options{})
			if err != nil {
				return err
			}
			defer c.Close()
			in.args = args
			return submitInput(cmd, c, in, newPrinter(cmd, f.json))
		},
	}
	f.add(cmd, defaultClientTimeout, "print each receipt whole, as a line of JSON that mib receipt --check takes")
	cmd.Flags().StringVar(&in.file, "file", "-", "read transactions from this `FILE`; - is standard input")
	cmd.Flags().BoolVar(&in.raw, "raw", false, "submit the input untouched, as one transaction")
	return cmd
}

func submitInput(cmd *cobra.Command, c *client.Client, in txInput, p printer) error {
	ctx, stop := untilSignal(cmd)
	defer stop()
	queue := newTxQueue()
	go func() { queue.finish(in.read(cmd, queue.put)) }()

	var committed, waiting atomic.Int64
	defer showProgress(cmd, func() string {
		if waiting.Load() == 0 {
			return ""
		}
		return fmt.Sprintf("%d committed, waiting for %d", committed.Load(), waiting.Load())
	})()
	for {
		txs, err := queue.take(ctx)
		if len(txs) > 0 {
			waiting.Store(int64(len(txs)))
			var receipts []client.Receipt
			receipts, err = c.SubmitBatch(ctx, txs)
			waiting.Store(0)
			committed.Add(int64(len(receipts)))
			err = cmp.Or(printReceipts(p, receipts), err)
		}
		switch {
		case err != nil && committed.Load() > 0:
			return fmt.Errorf("after %d committed: %w", committed.Load(), err)
		case err != nil || len(txs) == 0:
			return err
		}
	}
}

func printReceipts(p printer, receipts []client.Receipt) error {
	for i := range receipts {
		r := &receipts[i]
		if err := p.result(r, func() { p.printf("index %d  height %d  id %s\n", r.Index, r.Height, r.ID) }); err != nil {
			return err
		}
	}
	return p.flush()
}

// A txQueue lets input gather while a batch commits, so that a typed line goes
// at once and a large file goes in large batches.
type txQueue struct {
	txs   chan []byte
	bytes atomic.Int64
	taken chan struct{}
	err   error // set before txs closes
}

func newTxQueue() *txQueue {
	return &txQueue{txs: make(chan []byte, readAheadTxs), taken: make(chan struct{}, 1)}
}

func (q *txQueue) put(tx []byte) {
	for q.bytes.Load() > readAheadBytes {
		<-q.taken
	}
	q.bytes.Add(int64(len(tx)))
	q.txs <- tx
}

func (q *txQueue) finish(err error) {
	q.err = err
	close(q.txs)
}

// take returns what has gathered, or nothing and the input's error at its end.
func (q *txQueue) take(ctx context.Context) ([][]byte, error) {
	var txs [][]byte
	select {
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	case tx, ok := <-q.txs:
		if !ok {
			return nil, q.err
		}
		txs = append(txs, tx)
	}
	for range len(q.txs) {
		txs = append(txs, <-q.txs)
	}
	for _, tx := range txs {
		q.bytes.Add(-int64(len(tx)))
	}
	select {
	case q.taken <- struct{}{}:
	default:
	}
	return txs, nil
}
