package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/config/text"
)

type receiptFlags struct {
	clientFlags
	files, txTexts, txFiles []string
	txs                     []namedTx // none if any transaction will do
}

// A namedTx is a transaction for which the user expects a receipt.
type namedTx struct {
	id     client.Hash
	flag   string // as it was given
	proved bool
}

func newReceiptCommand() *cobra.Command {
	var f receiptFlags
	cmd := &cobra.Command{
		Use:   "receipt (INDEX... | ID... | --check FILE...)",
		Short: "Fetch a receipt, or check saved ones offline",
		Long: `A receipt proves that a transaction is at an index of the log. With an INDEX or a
transaction's ID this fetches and verifies one, and --json prints it whole. Replicas
know the IDs within their duplicate window. With --check it verifies every receipt
in each file against cluster.toml alone, without the network.

A receipt names its transaction by hash. Give --tx or --tx-file to check that too.
With several, each must have a receipt, and each receipt must be for one of them.
Given alone, they look the transaction up.`,
		Example: `  mib receipt --cluster demo/cluster.toml 0 --json > receipt.json
  mib receipt --cluster demo/cluster.toml --tx hello
  mib receipt --cluster demo/cluster.toml --check receipt.json --tx hello`,
		RunE: func(cmd *cobra.Command, args []string) error {
			offline := cmd.Flags().Changed("check")
			switch {
			case offline && len(args) > 0:
				return usageError(cmd, fmt.Errorf("unexpected argument %q: each file needs its own --check", args[0]))
			case !offline && len(args)+len(f.txTexts)+len(f.txFiles) == 0:
				return usageError(cmd, errors.New("give either one index or --check FILE, or else an ID or --tx"))
			}
			if err := f.loadTxs(cmd); err != nil {
				return err
			}
			p, _ := newSturdyPrinter(cmd, f.json)
			if offline {
				return cmp.Or(f.checkSaved(cmd, p), p.flush(), f.checkAllProved())
			}
			return cmp.Or(f.fetch(cmd, args, p), p.flush(), f.checkAllProved())
		},
	}
	f.add(cmd, defaultClientTimeout, "print each verified receipt whole, as a line of JSON")
	cmd.Flags().StringArrayVar(&f.files, "check", nil, "verify the receipts in this `FILE`, and in each further one given; - is standard input")
	cmd.Flags().StringArrayVar(&f.txTexts, "tx", nil, "the `TEXT` of the transaction that the receipt must be for")
	cmd.Flags().StringArrayVar(&f.txFiles, "tx-file", nil, "the same, as the untouched bytes of a `FILE`")
	return cmd
}

func (f *receiptFlags) loadTxs(cmd *cobra.Command) error {
	for _, tx := range f.txTexts {
		f.txs = append(f.txs, namedTx{id: client.TxID([]byte(tx)), flag: fmt.Sprintf("--tx %.60q", tx)})
	}
	return eachInput(cmd, f.txFiles, func(in input) error {
		tx, err := readRaw(in)
		f.txs = append(f.txs, namedTx{id: client.TxID(tx), flag: "--tx-file " + in.name})
		return err
	})
}

func (f *receiptFlags) checkAllProved() error {
	if i := slices.IndexFunc(f.txs, func(tx namedTx) bool { return !tx.proved }); i >= 0 {
		return fmt.Errorf("%w: no receipt is for %s: add its receipt with --check", client.ErrInvalid, f.txs[i].flag)
	}
	return nil
}

// A lookup fetches one receipt.
type lookup func(context.Context, *client.Client) (client.Receipt, error)

func byID(id client.Hash) lookup {
	return func(ctx context.Context, c *client.Client) (client.Receipt, error) {
		receipt, err := c.Find(ctx, id)
		if errors.Is(err, client.ErrNotFound) {
			err = fmt.Errorf("%w; if it is older than the duplicate window, search mib log --json", err)
		}
		return receipt, err
	}
}

func (f *receiptFlags) lookups(args []string) (lookups []lookup, err error) {
	for _, arg := range args {
		var id client.Hash
		if id.UnmarshalText([]byte(arg)) == nil {
			lookups = append(lookups, byID(id))
			continue
		}
		index, err := strconv.ParseUint(arg, 10, 64)
		if err != nil {
			return nil, fmt.Errorf("%q is not an index or an ID: give a position in the log, from 0, or 64 hex digits", arg)
		}
		lookups = append(lookups, func(ctx context.Context, c *client.Client) (client.Receipt, error) { return c.Receipt(ctx, index) })
	}
	if len(args) == 0 {
		for _, tx := range f.txs {
			lookups = append(lookups, byID(tx.id))
		}
	}
	return lookups, nil
}

func (f *receiptFlags) fetch(cmd *cobra.Command, args []string, p printer) error {
	lookups, err := f.lookups(args)
	if err != nil {
		return err
	}
	c, err := f.open(cmd, client.Options{})
	if err != nil {
		return err
	}
	defer c.Close()
	defer showProgress(cmd, func() string { return "waiting for the cluster" })()
	for _, lookup := range lookups {
		receipt, err := lookup(cmd.Context(), c)
		if err == nil {
			err = f.verifyAndPrint(c.Cluster(), &receipt, p)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (f *receiptFlags) verifyAndPrint(cluster *client.Cluster, r *client.Receipt, p printer) error {
	if err := r.Verify(cluster); err != nil {
		return err
	}
	expected := len(f.txs) == 0
	for i := range f.txs {
		if f.txs[i].id == r.ID {
			f.txs[i].proved, expected = true, true
		}
	}
	if !expected {
		return fmt.Errorf("%w: the receipt is for another transaction", client.ErrInvalid)
	}
	return p.result(r, func() { p.printf("valid: index %d  height %d  id %s\n", r.Index, r.Height, r.ID) })
}

func (f *receiptFlags) checkSaved(cmd *cobra.Command, p printer) error {
	if err := f.locate(cmd); err != nil {
		return err
	}
	cluster, err := client.LoadCluster(f.clusterFile())
	if err != nil {
		return err
	}
	const remedy = "save receipts with mib submit --json or mib receipt --json"
	return eachInput(cmd, f.files, func(in input) error {
		checked := 0
		err := text.EachJSONValue(in, client.MaxReceiptSize, func(_ int, value []byte) error {
			receipt, err := client.ParseReceipt(value)
			if err == nil {
				err = f.verifyAndPrint(cluster, &receipt, p)
			}
			if err == nil {
				checked++
			}
			return err
		})
		switch {
		case errors.Is(err, text.ErrNotJSON):
			return fmt.Errorf("receipt %d: %w: %s", checked+1, err, remedy)
		case err != nil:
			return fmt.Errorf("receipt %d: %w", checked+1, err)
		case checked == 0:
			return errors.New("no receipts: " + remedy)
		}
		return nil
	})
}
