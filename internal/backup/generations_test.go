package backup

import (
	"crypto/ed25519"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/charter/chartertest"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/internal/lineage"
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
)

const changedFixture = "testdata/format-1-generations"

// replaceAll runs a change to wholly new members, and returns their generation.
func (c *chain) replaceAll() *membership.Generation {
	origin := c.Chain().Latest()
	next := &charter.Charter{Protocol: c.Protocol, F: c.F, Parameters: origin.Parameters}
	var newcomers []ed25519.PrivateKey
	for member := range c.N {
		newcomers, next.Cards = append(newcomers, chartertest.Secret(member)), append(next.Cards, chartertest.Card(member))
	}
	state := membership.NewState(c.ID, origin, 1)
	commit := func(txs ...[]byte) { b := c.add(txs...); state.Apply(&b.Header, b.Body) }
	commit(membership.Propose(c.ID, c.signers[0], origin.Hash(), 0, next))
	commit(membership.Approve(c.ID, c.signers[1], 0), membership.Approve(c.ID, c.signers[2], 0))
	for turn := 0; state.Next() == nil; turn++ {
		commit(state.Due(newcomers[turn%c.N], true)...)
	}
	g := state.Next()
	for uint64(len(c.blocks)) < g.First {
		c.add()
	}
	last := c.blocks[g.First-1].Header.Hash()
	g = g.WithSuccession(membership.Succession{Block: last, Signatures: c.sign(g.SuccessionMessage(c.ID, last), origin.Successors())})
	c.signers = newcomers
	return g
}

// writeChanged backs up all blocks, and a generation once it has begun.
func (c *chain) writeChanged(dir string, g *membership.Generation) {
	w := must(openWriter(dir, c.Cluster))
	for _, b := range c.blocks[w.nextHeight():] {
		var generation uint64
		if b.Header.Height >= g.First {
			generation = g.Number
		}
		must(0, w.add(b, generation))
		must(0, w.addGenerations(g, func(uint64) ([]byte, error) { return g.Append(nil), nil }))
	}
	must(w.save())
	must(0, w.close())
}

func TestABackupIsCheckedAcrossGenerations(t *testing.T) {
	c, dir := newChain(t, 0), t.TempDir()
	old := c.signers
	g := c.replaceAll()
	c.writeChanged(dir, g)
	if m := must(Verify(t.Context(), dir, c.Cluster, quiet)); m.Generation != 1 || m.Height != g.First-1 {
		t.Fatalf("%+v", m)
	}
	c.add([]byte("after the change"))
	c.writeChanged(dir, g)
	must(Verify(t.Context(), dir, c.Cluster, quiet))
	if *writeFixture {
		must(0, errors.Join(os.CopyFS(changedFixture, os.DirFS(dir)), os.Remove(filepath.Join(changedFixture, lockFile))))
	}

	path := filepath.Join(dir, generationName(1))
	forged := g.WithSuccession(membership.Succession{Block: g.Succession.Block, Signatures: g.Succession.Signatures[1:]})
	for want, other := range map[string]*membership.Generation{"lacks its dealings": g.WithoutDealings(), "invalid succession": forged} {
		must(0, os.WriteFile(path, other.Append(nil), 0o600))
		_, err := Verify(t.Context(), dir, c.Cluster, quiet)
		wantError(t, err, want)
	}
	must(0, os.WriteFile(path, g.Append(nil), 0o600))

	// Those who have left certify nothing.
	c.signers = old
	c.add([]byte("by the old members"))
	c.writeChanged(dir, g)
	_, err := Verify(t.Context(), dir, c.Cluster, quiet)
	wantError(t, err, block.ErrBadCertificate.Error())
}

func TestARestoredLedgerHasTheGenerations(t *testing.T) {
	r := &config.Replica{Cluster: must(config.LoadCluster(filepath.Join(changedFixture, config.ClusterFile))), Index: -1, DataDir: t.TempDir()}
	m := must(Restore(t.Context(), changedFixture, r, quiet))
	l := must(ledger.Open(r.DataDir, ledger.Options{Cluster: r.Cluster.ID, Replica: -1}))
	defer func() { must(0, l.Close()) }()
	signers := lineage.Signers(r.Cluster.Chain())
	report, members := must(l.AuditAcross(signers, nil)), must(l.Membership())
	if report.HeadHash != m.HeadHash || len(members.Generations) != 1 || members.Tracked {
		t.Fatalf("%+v, %+v", report, members)
	}
	g := must(lineage.Join(r.Cluster.Chain(), members.Generations)).Latest()
	if _, _, err := g.ThresholdKeys(r.Cluster.ID, chartertest.Secret(0)); err != nil {
		t.Error(err)
	}
	if _, err := l.Audit(signers.N, signers.F, signers.Verify, nil); !errors.Is(err, block.ErrBadCertificate) {
		t.Errorf("with the first members' keys alone: %v", err)
	}
}
