package main

import (
	"cmp"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/lineage"
	"github.com/mibft/mib/ledger"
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
	Checked    uint64      `json:"checked"`    // transactions hashed
	Generation int         `json:"generation"` // the newest that the ledger stores
	// The blocks above Certified, for which only this folder vouches.
	Uncertified    uint64 `json:"uncertified"`
	UncertifiedTxs uint64 `json:"uncertified_transactions"`
}

// replicaName allows for a member that has no number in generation 0.
func replicaName(index int) string {
	if index < 0 {
		return "this member"
	}
	return fmt.Sprint("replica ", index)
}

func (r *auditReport) print(p printer) {
	verdict := "is sound"
	if r.Uncertified > 0 {
		verdict = "has an uncertified tail"
	}
	p.printf("The ledger of %s %s: %d transactions (retained from index %d), height %d (certified to %d), head %s\n",
		replicaName(r.Replica), verdict, r.Committed, r.FirstIndex, r.Height, r.Certified, r.HeadHash)
	if r.Uncertified > 0 {
		p.printf("Nothing proves blocks %d to %d, with %d transactions from index %d. A replica that stops while it commits leaves such "+
			"a tail, and so does a forger. The blocks before it passed every check.\n",
			r.Certified+1, r.Height, r.UncertifiedTxs, r.Committed-r.UncertifiedTxs)
	}
}

func newVerifyCommand() *cobra.Command {
	var dir, backupDir, clusterFile string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "verify --dir D/replica-I | --backup FOLDER",
		Short: "Audit a stopped replica's ledger, or a backup",
		Long: `Reads every retained block and checks the hash chain, the Merkle roots and the
certificates. It needs no secret key and writes nothing. The exit status is 1 at
the first fault. The newest blocks may lack a certificate, which is no fault, but
they are then reported as an uncertified tail.`,
		Example: `  mib verify --dir demo/replica-0
  mib verify --backup demo-backup --cluster demo/cluster.toml`,
		Args: refuseArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			switch {
			case backupDir != "" && dir != "":
				return usageError(cmd, errors.New("give --dir or --backup, not both"))
			case backupDir != "":
				return verifyBackup(cmd, backupDir, clusterFile, asJSON)
			case clusterFile != "":
				return usageError(cmd, errors.New("--cluster goes with --backup"))
			}
			if err := requireDir(cmd, dir); err != nil {
				return err
			}
			report, err := audit(cmd, dir)
			if err != nil {
				return err
			}
			p := newPrinter(cmd, asJSON)
			return p.only(report, func() { report.print(p) })
		},
	}
	addDirFlag(cmd, &dir, "the replica's `FOLDER`")
	addFolderFlag(cmd, &backupDir, "backup", "a `FOLDER` that mib backup wrote")
	cmd.Flags().StringVar(&clusterFile, "cluster", "", "the cluster.toml `FILE` whose keys a backup must match (default: the backup's own copy)")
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
		MemoryBytes: auditMemory, ReadOnly: true,
	})
	if err != nil {
		return report, err
	}
	defer func() { err = cmp.Or(err, l.Close()) }()

	state := l.State()
	var checked atomic.Uint64
	defer showProgress(cmd, func() string { return fmt.Sprintf("checked up to block %d of %d", checked.Load(), state.Head.Height) })()
	found, err := l.AuditAcross(lineage.Signers(c.Chain()), func(height, _ uint64) { checked.Store(height) })
	if err != nil {
		return report, err
	}
	members, err := l.Membership()
	if err != nil {
		return report, err
	}
	certifiedEnd := state.Head.End()
	if state.Certified < state.Head.Height {
		first, _, err := l.Header(state.Certified + 1)
		if err != nil {
			return report, err
		}
		certifiedEnd = first.FirstIndex
	}
	return auditReport{
		Replica: r.Index, Height: state.Head.Height, HeadHash: state.Head.Hash(),
		Certified: state.Certified, Committed: state.Head.End(), FirstIndex: state.FirstIndex, Checked: found.Transactions,
		Generation:  len(members.Generations),
		Uncertified: state.Head.Height - state.Certified, UncertifiedTxs: state.Head.End() - certifiedEnd,
	}, nil
}
