package pipeline

import (
	"errors"
	"os"
	"testing"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestAForgedTailInACopiedFolderIsNeverSigned(t *testing.T) {
	for name, certificate := range map[string]block.Certificate{"uncertified": nil, "falsely certified": {{Replica: 0}, {Replica: 1}}} {
		t.Run(name, func(t *testing.T) {
			c := newCluster(t)
			c.commit(c.start(0, 1, 2), "true")
			c.await("the block is certified", func() bool { return c.replicas[0].Stats().Certified > 0 })
			c.close()

			donor, victim, forged := c.config(0).Replica, c.config(3), block.TxID([]byte("forged"))
			check(t, os.RemoveAll(victim.Replica.DataDir))
			check(t, os.CopyFS(victim.Replica.DataDir, os.DirFS(donor.DataDir)))
			l, err := ledger.Open(victim.Replica.DataDir, ledger.Options{Cluster: donor.Cluster.ID})
			check(t, err)
			head, ids := l.State().Head, []block.ID{forged}
			header := block.Header{Height: head.Height + 1, FirstIndex: head.End(), Count: 1, Parent: head.Hash(), TxRoot: merkle.Root(ids)}
			tail := &block.Block{Header: header, IDs: ids, Body: [][]byte{batchOf("forged")}, Certificate: certificate}
			check(t, errors.Join(l.Apply(ledger.Update{Blocks: []*block.Block{tail}}), l.Close()))

			for _, victim.Rejoin = range []bool{true, false} {
				r, err := Start(victim)
				check(t, err)
				if _, found, _ := r.Find(c.ctx, forged); found || r.Stats().Height > head.Height {
					t.Errorf("with Rejoin %v it holds the forged block", victim.Rejoin)
				}
				check(t, r.Close())
			}
			if at := c.commit(c.start(3, 1, 2), "next"); at[0].Index != header.FirstIndex {
				t.Errorf("the next transaction is at %+v", at[0])
			}
		})
	}
}
