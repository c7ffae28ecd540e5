package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/config/text"
)

type receiptFlags struct {
	clientFlags
	check, txText, txFile string
	tx                    []byte // nil if any transaction will do
}

func newReceiptCommand() *cobra.Command {
	var f receiptFlags
	cmd := &cobra.Command{
		Use:   "receipt (INDEX | --check FILE)",
		Short: "Fetch a receipt, or check saved ones offline",
		Long: `A receipt proves that a transaction is at an index of the log. With an INDEX this
fetches and verifies one, and --json prints it whole. With --check it verifies
every receipt in a file against cluster.toml alone, without the network.

A receipt names its transaction by hash. Give --tx or --tx-file to check that too.`,
		Example: `  mib receipt --cluster demo/cluster.toml 0 --json > receipt.json
  mib receipt --cluster demo/cluster.toml --check receipt.json --tx hello`,
		RunE: func(cmd *cobra.Command, args []string) error {
			offline := cmd.Flags().Changed("check")
			if offline == (len(args) == 1) || len(args) > 1 {
				return usageError(cmd, errors.New("give either one index or --check FILE"))
			}
			if err := f.loadTx(cmd); err != nil {
				return err
			}
			p := newPrinter(cmd, f.json)
			if offline {
				return cmp.Or(f.checkSaved(cmd, p), p.flush())
			}
			return cmp.Or(f.fetch(cmd, args[0], p), p.flush())
		},
	}
	f.add(cmd, defaultClientTimeout, "print each verified receipt whole, as a line of JSON")
	cmd.Flags().StringVar(&f.check, "check", "", "verify the receipts in this `FILE`; - is standard input")
	cmd.Flags().StringVar(&f.txText, "tx", "", "the transaction that the receipt must be for")
	cmd.Flags().StringVar(&f.txFile, "tx-file", "", "the same, as the untouched bytes of a `FILE`")
	return cmd
}

func (f *receiptFlags) loadTx(cmd *cobra.Command) error {
	switch given := cmd.Flags().Changed; {
	case given("tx") && given("tx-file"):
		return usageError(cmd, errors.New("give --tx or --tx-file, not both"))
	case given("tx"):
		f.tx = append([]byte{}, f.txText...)
	case given("tx-file"):
		return withInput(cmd, f.txFile, func(source io.Reader) (err error) {
			f.tx, err = readRaw(source)
			return err
		})
	}
	return nil
}

func (f *receiptFlags) fetch(cmd *cobra.Command, arg string, p printer) error {
	index, err := strconv.ParseUint(arg, 10, 64)
	if err != nil {
		return fmt.Errorf("%q is not an index: give a position in the log, from 0", arg)
	}
	c, err := f.open(cmd, client.Options{})
	if err != nil {
		return err
	}
	defer c.Close()
	defer showProgress(cmd, func() string { return "waiting for the cluster" })()
	receipt, err := c.Receipt(cmd.Context(), index)
	if err != nil {
		return err
	}
	return f.verifyAndPrint(c.Cluster(), &receipt, p)
}

func (f *receiptFlags) verifyAndPrint(cluster *client.Cluster, r *client.Receipt, p printer) (err error) {
	if f.tx != nil {
		err = r.VerifyTx(cluster, f.tx)
	} else {
		err = r.Verify(cluster)
	}
	if err != nil {
		return err
	}
	return p.result(r, func() { p.printf("valid: index %d  height %d  id %s\n", r.Index, r.Height, r.ID) })
}

func (f *receiptFlags) checkSaved(cmd *cobra.Command, p printer) error {
	cluster, err := client.LoadCluster(f.clusterFile())
	if err != nil {
		return err
	}
	return withInput(cmd, f.check, func(source io.Reader) error {
		// The limit is renewed for each receipt, and allows for the decoder's reading ahead.
		limited := &io.LimitedReader{R: text.NewReader(source, client.MaxReceiptSize)}
		decoder := json.NewDecoder(limited)
		for number := 1; ; number++ {
			limited.N = 2 * client.MaxReceiptSize
			receipt, err := decodeReceipt(decoder)
			switch {
			case errors.Is(err, io.EOF) && number == 1:
				return errors.New("no receipts: save some with mib submit --json or mib receipt --json")
			case err != nil && limited.N == 0:
				err = fmt.Errorf("larger than the limit of %d bytes", client.MaxReceiptSize)
			case errors.Is(err, io.EOF):
				return nil
			case err == nil:
				err = f.verifyAndPrint(cluster, &receipt, p)
			}
			if err != nil {
				return fmt.Errorf("receipt %d: %w", number, err)
			}
		}
	})
}

func decodeReceipt(decoder *json.Decoder) (client.Receipt, error) {
	var raw json.RawMessage
	switch err := decoder.Decode(&raw); {
	case errors.Is(err, io.EOF):
		return client.Receipt{}, err
	case err != nil:
		return client.Receipt{}, fmt.Errorf("not the JSON that mib submit --json prints: %w", err)
	}
	return client.ParseReceipt(raw)
}
