package ledger

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/zeebo/blake3"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/ledger/block"
)

const testDir = "/data"

var testCluster = block.Hash{0xc1}

func testOptions(fs vfs.FS) Options {
	return Options{Cluster: testCluster, Replica: 2, FS: fs, MemoryBytes: minMemory, DuplicateWindow: 3000}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err, kind error, phrases ...string) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("got %v, want %v", err, kind)
	}
	for _, phrase := range phrases {
		if !strings.Contains(err.Error(), phrase) {
			t.Fatalf("%q lacks %q", err, phrase)
		}
	}
}

func open(t testing.TB, dir string, o Options) *Ledger {
	t.Helper()
	l, err := Open(dir, o)
	must(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

func create(t testing.TB, o Options) *Ledger {
	t.Helper()
	must(t, Create(testDir, o))
	return open(t, testDir, o)
}

// The ledger leaves signatures to a callback, so a hash can stand in for them.
func fakeSignature(signer int, message []byte) [64]byte {
	return blake3.Sum512(append([]byte{byte(signer)}, message...))
}

func audit(l *Ledger) (Report, error) {
	return l.Audit(6, 1, func(signer int, message []byte, s [64]byte) bool { return s == fakeSignature(signer, message) }, nil)
}

func certify(h *block.Header) block.Certificate {
	message := block.SigningMessage(testCluster, h.Height, h.Hash())
	return block.Certificate{{Replica: 1, Bytes: fakeSignature(1, message)}, {Replica: 4, Bytes: fakeSignature(4, message)}}
}

// A chain is the model that a ledger is compared with.
type chain struct {
	*rand.Rand
	source *rand.ChaCha8
	blocks []*block.Block // by height
	txs    [][]byte
}

func newChain(seed int) *chain {
	source := rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)})
	return &chain{Rand: rand.New(source), source: source, blocks: []*block.Block{{Header: block.Genesis(testCluster)}}}
}

func (c *chain) bytes(size int) []byte {
	data := make([]byte, size)
	_, _ = c.source.Read(data)
	return data
}

// add makes the next block, certified, with its body in three runs.
func (c *chain) add(count, txSize int) *block.Block {
	parent := &c.blocks[len(c.blocks)-1].Header
	b := &block.Block{Body: make([][]byte, 3)}
	for i := range count {
		tx := c.bytes(txSize)
		b.Body[3*i/count] = block.AppendTx(b.Body[3*i/count], tx)
		b.IDs, c.txs = append(b.IDs, block.TxID(tx)), append(c.txs, tx)
	}
	b.Header = block.Header{Height: parent.Height + 1, FirstIndex: parent.End(), Count: uint32(count),
		Accepted: block.ReplicaSet{0x1f}, Parent: parent.Hash(), TxRoot: merkle.Root(b.IDs)}
	b.Certificate = certify(&b.Header)
	c.blocks = append(c.blocks, b)
	return b
}

// addAny makes a block that is empty, inline, or has one or both blobs in segments.
func (c *chain) addAny() *block.Block {
	shape := [][2]int{{0, 0}, {1, 1}, {5, 250}, {30, 1000}, {3, 12000}, {3, 70000}, {1100, 30}}[c.IntN(7)]
	return c.add(shape[0], shape[1])
}

func stableAtOnce(b *block.Block) Update {
	return Update{Blocks: []*block.Block{b}, Stable: b.Header.Height}
}

// scan checks whatever Scan serves, and that it serves all unless it fails.
func (c *chain) scan(t testing.TB, l *Ledger, from uint64, limit int) error {
	head, next := l.State().Head, from
	err := l.Scan(from, limit, func(index, height uint64, id *block.ID, tx []byte) error {
		b := c.blocks[height]
		if index != next || !bytes.Equal(tx, c.txs[index]) || *id != b.IDs[index-b.Header.FirstIndex] {
			t.Errorf("Scan served a wrong transaction at index %d", next)
		}
		next++
		return nil
	})
	if end := from + uint64(limit); next > end || err == nil && next < min(end, head.End()) {
		t.Errorf("Scan(%d, %d) stopped at %d", from, limit, next)
	}
	return err
}

// read checks whatever is served of a block, and returns the first error.
func (c *chain) read(t testing.TB, l *Ledger, height uint64) error {
	want := c.blocks[height]
	h, certificate, headerErr := l.Header(height)
	if headerErr == nil && (h != want.Header || certificate != nil && !slices.Equal(certificate, certify(&h))) {
		t.Errorf("wrong header or certificate at height %d", height)
	}
	ids, idsErr := l.IDs(height)
	if idsErr == nil && !slices.Equal(ids, want.IDs) {
		t.Errorf("wrong IDs at height %d", height)
	}
	body, bodyErr := l.Body(height)
	if bodyErr == nil && !bytes.Equal(body.B, slices.Concat(want.Body...)) {
		t.Errorf("wrong body at height %d", height)
	}
	body.Release()
	return errors.Join(headerErr, idsErr, bodyErr)
}

// check compares all that a ledger must retain with the chain.
func (c *chain) check(t testing.TB, l *Ledger) {
	t.Helper()
	state := l.State()
	if state.Head != c.blocks[state.Head.Height].Header {
		t.Fatalf("wrong head %+v", state.Head)
	}
	for height := state.FirstHeight; height <= state.Head.Height; height++ {
		must(t, c.read(t, l, height))
	}
	must(t, c.scan(t, l, state.FirstIndex, len(c.txs)))
	end := state.Head.End()
	next := end - min(end, l.options.DuplicateWindow)
	must(t, l.RecentIDs(l.options.DuplicateWindow, func(first uint64, ids []block.ID) {
		h, err := l.HeaderOf(first)
		must(t, err)
		if first > next || !slices.Equal(ids, c.blocks[h.Height].IDs[first-h.FirstIndex:][:len(ids)]) {
			t.Fatalf("wrong recent IDs at index %d", first)
		}
		next = first + uint64(len(ids))
	}))
	if next != end {
		t.Fatalf("the recent IDs end at %d, not %d", next, end)
	}
	report, err := audit(l)
	must(t, err)
	if report.Height != state.Head.Height || report.Transactions != end-state.FirstIndex {
		t.Fatalf("audit gives %+v for %+v", report, state)
	}
}

type records map[uint64][][]byte

func replay(l *Ledger) (records, error) {
	got := records{}
	return got, l.ReplayJournal(func(epoch uint64, record []byte) error {
		got[epoch] = append(got[epoch], bytes.Clone(record))
		return nil
	})
}

// journal commits a record of each size, and notes them in model.
func (c *chain) journal(l *Ledger, model records, epoch uint64, sizes ...int) error {
	b := l.NewJournalBatch()
	for _, size := range sizes {
		record := c.bytes(size)
		b.Add(epoch, record[:size/3], record[size/3:])
		model[epoch] = append(model[epoch], record)
	}
	return b.Commit()
}

func (want records) check(t testing.TB, l *Ledger) {
	t.Helper()
	got, err := replay(l)
	must(t, err)
	must(t, want.compare(got, l.State().Stable))
}

func (want records) compare(got records, stable uint64) error {
	for epoch, list := range want {
		if epoch > stable && !slices.EqualFunc(got[epoch], list, bytes.Equal) {
			return fmt.Errorf("epoch %d has %d records that differ from the %d written", epoch, len(got[epoch]), len(list))
		}
	}
	for epoch := range got {
		if epoch <= stable || want[epoch] == nil {
			return fmt.Errorf("unexpected records of epoch %d", epoch)
		}
	}
	return nil
}

// files returns the size of each file below dir.
func files(fs vfs.FS, dir string) map[string]int64 {
	sizes := map[string]int64{}
	names, _ := fs.List(dir)
	for _, name := range names {
		path := fs.PathJoin(dir, name)
		if info, err := fs.Stat(path); err == nil && !info.IsDir() {
			sizes[path] = info.Size()
		} else if err == nil {
			for inner, size := range files(fs, path) {
				sizes[inner] = size
			}
		}
	}
	return sizes
}

func diskUsed(fs vfs.FS, dir, suffix string) (total int64) {
	for name, size := range files(fs, dir) {
		if strings.HasSuffix(name, suffix) {
			total += size
		}
	}
	return total
}

func rewrite(t testing.TB, fs vfs.FS, path string, change func([]byte) []byte) {
	t.Helper()
	file, err := fs.Open(path)
	must(t, err)
	data, err := io.ReadAll(file)
	must(t, errors.Join(err, file.Close()))
	file, err = fs.Create(path, vfs.WriteCategoryUnspecified)
	must(t, err)
	_, err = file.Write(change(data))
	must(t, errors.Join(err, file.Close()))
}

func flip(t testing.TB, fs vfs.FS, path string, offset int64) {
	t.Helper()
	rewrite(t, fs, path, func(data []byte) []byte { data[offset] ^= 4; return data })
}

// snapshot is what kill -9 leaves: everything written, synced or not.
func snapshot(fs *vfs.MemFS) *vfs.MemFS {
	return fs.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 100, RNG: rand.New(rand.NewPCG(1, 1))})
}
