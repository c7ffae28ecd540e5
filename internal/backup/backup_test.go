package backup

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
)

const fixture = "testdata/format-1"

var writeFixture = flag.Bool("write-fixture", false, "write "+fixture+", which must not exist")

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func quiet(uint64, uint64) {}

func wantError(t *testing.T, err error, phrase string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), phrase) {
		t.Errorf("got %v, want %q", err, phrase)
	}
}

// A chain is certified blocks of a new cluster; block i has i%3 transactions.
type chain struct {
	*config.Cluster
	replicas []*config.Replica
	signers  []ed25519.PrivateKey // of the present generation
	blocks   []*block.Block       // by height
}

func newChain(t *testing.T, height int) *chain {
	dir := t.TempDir()
	c := &chain{Cluster: must(setup.Init(setup.Options{Dir: dir, Protocol: "beat", N: 4, Overlap: 1, MaxBatchTxs: 2, DuplicateWindow: 9}))}
	for i := range c.N {
		c.replicas = append(c.replicas, must(config.LoadReplica(setup.ReplicaDir(dir, i))))
		c.signers = append(c.signers, c.replicas[i].Secret.Signing)
	}
	c.blocks = []*block.Block{{Header: block.Genesis(c.ID)}}
	for i := 1; i <= height; i++ {
		var txs [][]byte
		for k := range i % 3 {
			txs = append(txs, fmt.Appendf(nil, "transaction %d of block %d", k, i))
		}
		c.add(txs...)
	}
	return c
}

func (c *chain) add(txs ...[]byte) *block.Block {
	var body []byte
	for _, tx := range txs {
		body = block.AppendTx(body, tx)
	}
	parent, b := &c.blocks[len(c.blocks)-1].Header, &block.Block{Body: [][]byte{body}, IDs: block.AppendIDs(nil, body)}
	b.Header = block.Header{Height: parent.Height + 1, FirstIndex: parent.End(), Count: uint32(len(txs)), Parent: parent.Hash(), TxRoot: merkle.Root(b.IDs)}
	b.Certificate = c.sign(block.SigningMessage(c.ID, b.Header.Height, b.Header.Hash()), c.F+1)
	c.blocks = append(c.blocks, b)
	return b
}

func (c *chain) sign(message []byte, signers int) (signatures block.Certificate) {
	for i, secret := range c.signers[:signers] {
		signatures = append(signatures, block.Signature{Replica: i, Bytes: [64]byte(ed25519.Sign(secret, message))})
	}
	return signatures
}

// write adds blocks, three to a file, and saves those up to a height.
func (c *chain) write(dir string, first, saved, last int) {
	w := must(openWriter(dir, c.Cluster))
	w.fileSize = 700
	for height := first; height <= last; height++ {
		if must(0, w.add(c.blocks[height], 0)); height == saved {
			must(w.save())
		}
	}
	must(0, errors.Join(w.out.Flush(), w.close()))
}

func TestFormat1StillOpens(t *testing.T) {
	if *writeFixture {
		must(0, os.Mkdir(fixture, 0o755))
		newChain(t, 7).write(fixture, 1, 7, 7)
		must(0, os.Remove(filepath.Join(fixture, lockFile)))
	}
	r := &config.Replica{Cluster: must(config.LoadCluster(filepath.Join(fixture, config.ClusterFile))), DataDir: t.TempDir()}
	must(Restore(t.Context(), fixture, r, quiet))
	l := must(ledger.Open(r.DataDir, ledger.Options{Cluster: r.Cluster.ID}))
	defer func() { must(0, l.Close()) }()
	var last string
	must(0, l.Scan(0, 100, func(_, _ uint64, _ *block.ID, tx []byte) error { last = string(tx); return nil }))
	report := must(l.Audit(r.Cluster.N, r.Cluster.F, block.Ed25519(r.Cluster.Keys.Signing), nil))
	if must(l.Membership()).Tracked {
		t.Error("the ledger claims to know the changes of members in restored blocks")
	}
	if state := l.State(); report.Transactions != 7 || state.Certified != 7 || state.Stable != 7 || last != "transaction 0 of block 7" {
		t.Errorf("%+v, %+v, %q", report, state, last)
	}
}

func TestAnInterruptedRunLeavesABackupThatGoesOn(t *testing.T) {
	c, random := newChain(t, 12), rand.New(rand.NewPCG(1, 1))
	for saved := range 8 {
		dir := t.TempDir()
		c.write(dir, 1, saved, saved+4)
		torn := must(listFiles(dir))
		file := must(os.OpenFile(blocksPath(dir, torn[len(torn)-1]), os.O_WRONLY|os.O_APPEND, 0))
		must(file.Write(make([]byte, random.IntN(300))))
		must(0, file.Close())
		if m := must(Verify(t.Context(), dir, c.Cluster, quiet)); m.Height != uint64(saved) {
			t.Fatalf("%+v after saving %d", m, saved)
		}
		c.write(dir, saved+1, 12, 12)
		if m := must(Verify(t.Context(), dir, c.Cluster, quiet)); m.HeadHash != c.blocks[12].Header.Hash() {
			t.Fatalf("%+v", m)
		}
	}
}

func TestEveryDamageIsFound(t *testing.T) {
	c, dir, random := newChain(t, 5), t.TempDir(), rand.New(rand.NewPCG(2, 2))
	c.write(dir, 1, 5, 5)
	for _, path := range append(must(filepath.Glob(filepath.Join(dir, "*"+blocksSuffix))), filepath.Join(dir, manifestFile)) {
		whole := must(os.ReadFile(path))
		harmed := [][]byte{nil, whole[:len(whole)-2], whole[:min(len(whole)/2, int(recordSize(c.blocks[1])))]}
		for at := random.IntN(5); at < len(whole)-1; at += 5 {
			harmed = append(harmed, bytes.Clone(whole))
			harmed[len(harmed)-1][at] ^= 1 << random.IntN(8)
		}
		for i, data := range harmed {
			must(0, os.WriteFile(path, data, 0o600))
			if _, err := Verify(t.Context(), dir, c.Cluster, quiet); err == nil {
				t.Errorf("damage %d to %s went unnoticed", i, path)
			}
		}
		must(0, os.Remove(path))
		_, err := Verify(t.Context(), dir, c.Cluster, quiet)
		wantError(t, err, filepath.Base(path))
		must(0, os.WriteFile(path, whole, 0o600))
	}
}

func TestRefusals(t *testing.T) {
	c, other, dir := newChain(t, 8), newChain(t, 0), t.TempDir()
	c.write(dir, 4, 8, 8)
	_, err := openWriter(dir, other.Cluster)
	wantError(t, err, "another cluster")
	_, err = Restore(t.Context(), dir, c.replicas[0], quiet)
	wantError(t, err, "needs the last 9")
	_, err = openWriter(c.replicas[0].Dir, c.Cluster)
	wantError(t, err, "give an empty folder")

	w := must(openWriter(dir, c.Cluster))
	_, err = openWriter(dir, c.Cluster)
	wantError(t, err, "no other mib backup")
	must(0, w.close())

	last := blocksPath(dir, 7)
	must(0, os.Truncate(last, recordSize(c.blocks[7])))
	_, err = openWriter(dir, c.Cluster)
	wantError(t, err, "ends at block 7")
	must(0, os.WriteFile(filepath.Join(dir, manifestFile), []byte(`{"format":2,"height":"x"}`), 0o600))
	_, err = openWriter(dir, c.Cluster)
	wantError(t, err, "upgrade mib")
}

func TestARestoreThatFailsLeavesNoLedger(t *testing.T) {
	c, dir := newChain(t, 5), t.TempDir()
	c.write(dir, 1, 5, 5)
	r := c.replicas[0]
	_, err := Restore(t.Context(), dir, r, quiet)
	wantError(t, err, "never overwrites")
	must(0, os.RemoveAll(r.DataDir))

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if _, err := Restore(ctx, dir, r, func(uint64, uint64) { cancel() }); !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
	if _, err := ledger.Open(r.DataDir, ledger.Options{Cluster: c.ID}); !errors.Is(err, ledger.ErrMissing) {
		t.Error(err)
	}
	must(Restore(t.Context(), dir, r, quiet))
}

func FuzzReadRecord(f *testing.F) {
	f.Add(must(os.ReadFile(blocksPath(fixture, 1))))
	cluster := must(config.LoadCluster(filepath.Join(fixture, config.ClusterFile)))
	f.Fuzz(func(t *testing.T, data []byte) {
		b, err := readRecord(bytes.NewReader(data), 1<<16)
		if err != nil {
			return
		}
		if !bytes.Equal(append(recordHead(b), b.Body[0]...), data[:recordSize(b)]) {
			t.Fatal("the record does not encode back")
		}
		if verifyRecord(cluster.Chain(), b) == nil && len(b.IDs) != int(b.Header.Count) {
			t.Fatal("a block with too few transactions passed")
		}
	})
}

func FuzzParseManifest(f *testing.F) {
	f.Add(must(os.ReadFile(filepath.Join(fixture, manifestFile))))
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := parseManifest(data); err == nil && !bytes.Equal(bytes.TrimSpace(m.encode()), bytes.TrimSpace(data)) {
			t.Fatal("the manifest does not encode back")
		}
	})
}
