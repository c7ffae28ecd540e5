package endurance

import (
	"context"
	"crypto/ed25519"
	"errors"
	"log/slog"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/lab/load"
	"github.com/mibft/mib/internal/lab/localcluster"
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
)

const (
	prefillBlockTxs = 4096
	blocksPerWrite  = 32
)

// prefill writes a certified log of at least count small transactions into the
// empty ledgers of the first replicas. They then start with a full duplicate
// window, which a real load would take many minutes to give them.
func prefill(ctx context.Context, c *localcluster.Cluster, replicas, count int) (err error) {
	chain := chain{cluster: c.Config.ID, head: block.Genesis(c.Config.ID)}
	var ledgers []*ledger.Ledger
	for i := range c.Config.N {
		r, loadErr := config.LoadReplica(c.ReplicaDir(i))
		if loadErr != nil {
			return loadErr
		}
		if i <= c.Config.F {
			chain.signers = append(chain.signers, r.Secret.Signing)
		}
		if i < replicas {
			l, openErr := openLedger(r)
			if openErr != nil {
				return openErr
			}
			defer func() { err = errors.Join(err, l.Close()) }()
			ledgers = append(ledgers, l)
		}
	}
	for chain.head.End() < uint64(count) && ctx.Err() == nil {
		update := chain.extend()
		for _, l := range ledgers {
			if err := l.Apply(update); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}

func openLedger(r *config.Replica) (*ledger.Ledger, error) {
	return ledger.Open(r.DataDir, ledger.Options{
		Cluster: r.Cluster.ID, Replica: r.Index, DuplicateWindow: uint64(r.Cluster.DuplicateWindow),
		MemoryBytes: 32 << 20, RetainBytes: int64(r.RetainMB) << 20, Logger: slog.New(slog.DiscardHandler),
	})
}

type chain struct {
	cluster block.Hash
	signers []ed25519.PrivateKey // of the first f+1 replicas
	head    block.Header
}

func (c *chain) extend() (u ledger.Update) {
	for range blocksPerWrite {
		body := load.Source{TxSize: load.MinTxSize}.AppendBatch(nil, c.head.End(), prefillBlockTxs)
		b := &block.Block{IDs: block.AppendIDs(nil, body), Body: [][]byte{body}}
		b.Header = block.Header{
			Height: c.head.Height + 1, FirstIndex: c.head.End(), Count: prefillBlockTxs, Parent: c.head.Hash(), TxRoot: merkle.Root(b.IDs),
		}
		message := block.SigningMessage(c.cluster, b.Header.Height, b.Header.Hash())
		for replica, key := range c.signers {
			b.Certificate = append(b.Certificate, block.Signature{Replica: replica, Bytes: [64]byte(ed25519.Sign(key, message))})
		}
		c.head, u.Blocks = b.Header, append(u.Blocks, b)
	}
	u.Stable = c.head.Height
	return u
}
