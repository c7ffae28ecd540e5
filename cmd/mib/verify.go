package main

import (
	"cmp"
	"fmt"
	"log/slog"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
)

// auditMemory is small because an audit reads each block once.
const auditMemory = 32 << 20

type auditReport struct {
	Replica    int         `json:"replica"`
	Height     uint64      `json:"height"`
	HeadHash   client.Hash `json:"head_hash"`
	Certified  uint64      `json:"certified"`
	Committed  uint64      `json:"committed"`
	FirstIndex uint64      `json:"first_index"`
	Checked    uint64      `json:"checked"` // transactions hashed
}

func newVerifyCommand() *cobra.Command {
	var dir string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "verify --dir D/replica-I",
		Short: "Audit a stopped replica's ledger",
		Long: `Reads every retained block and checks the hash chain, the Merkle roots and the
certificates. It needs no secret key. The exit status is 1 at the first fault.`,
		Example: `  mib verify --dir demo/replica-0`,
		Args:    refuseArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := requireDir(cmd, dir); err != nil {
				return err
			}
			report, err := audit(cmd, dir)
			if err != nil {
				return err
			}
			p := newPrinter(cmd, asJSON)
			return p.only(report, func() {
				p.printf("The ledger of replica %d is sound: %d transactions (retained from index %d), height %d (certified to %d), head %s\n",
					report.Replica, report.Committed, report.FirstIndex, report.Height, report.Certified, report.HeadHash)
			})
		},
	}
	addDirFlag(cmd, &dir, "the replica's `FOLDER`")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
}

func audit(cmd *cobra.Command, dir string) (report auditReport, err error) {
	r, err := config.LoadReplicaPublic(dir)
	if err != nil {
		return report, err
	}
	c := r.Cluster
	l, err := ledger.Open(r.DataDir, ledger.Options{
		Cluster: c.ID, Replica: r.Index, DuplicateWindow: uint64(c.DuplicateWindow),
		MemoryBytes: auditMemory, Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		return report, err
	}
	defer func() { err = cmp.Or(err, l.Close()) }()

	state := l.State()
	var checked atomic.Uint64
	defer showProgress(cmd, func() string { return fmt.Sprintf("checked up to block %d of %d", checked.Load(), state.Head.Height) })()
	found, err := l.Audit(c.N, c.F, block.Ed25519(c.Keys.Signing), func(height, _ uint64) { checked.Store(height) })
	if err != nil {
		return report, err
	}
	return auditReport{
		Replica: r.Index, Height: state.Head.Height, HeadHash: state.Head.Hash(),
		Certified: state.Certified, Committed: state.Head.End(), FirstIndex: state.FirstIndex, Checked: found.Transactions,
	}, nil
}
