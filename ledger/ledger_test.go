package ledger

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/mibft/mib/ledger/block"
)

func TestRoundTripOnDisk(t *testing.T) {
	dir, o, c, journal := t.TempDir(), testOptions(nil), newChain(1), records{}
	must(t, Create(dir, o))
	for _, shape := range [][2]int{{9000, 40}, {2, block.MaxTxSize}, {1, maxInline - 4}, {1, maxInline - 3}} {
		l := open(t, dir, o)
		must(t, l.Apply(Update{Blocks: []*block.Block{c.addAny(), c.add(shape[0], shape[1]), c.add(0, 0), c.addAny()}}))
		must(t, c.journal(l, journal, 20, 10, 0, 1<<20+1, 10))
		must(t, c.journal(l, journal, 20, 10, 9000, 10))
		c.check(t, l)
		journal.check(t, l)
		for range 30 {
			must(t, c.scan(t, l, uint64(c.IntN(len(c.txs)+2)), c.IntN(600)))
		}
		must(t, l.Close())
	}
}

func TestEmptyLedger(t *testing.T) {
	l := create(t, testOptions(vfs.NewMem()))
	if want := (State{Head: block.Genesis(testCluster), FirstHeight: 1}); l.State() != want {
		t.Fatalf("%+v", l.State())
	}
	c := newChain(1)
	c.check(t, l)
	c.add(1, 1)
	wantError(t, c.read(t, l, 1), ErrNotFound)
	_, err := l.HeaderOf(0)
	wantError(t, err, ErrNotFound)
	changed := l.Changed()
	must(t, l.Close())
	<-changed
	wantError(t, l.Apply(Update{}), ErrClosed)
	wantError(t, l.NewJournalBatch().Commit(), ErrClosed)
	wantError(t, c.scan(t, l, 0, 1), ErrClosed)
	must(t, l.Close())
}

func TestApplyRefusesWithoutChange(t *testing.T) {
	l, c := create(t, testOptions(vfs.NewMem())), newChain(2)
	first, second := c.add(3, 20000), c.add(3, 10)
	for name, spoil := range map[string]func(*Update, *block.Block){
		"height":      func(_ *Update, b *block.Block) { b.Header.Height++ },
		"index":       func(_ *Update, b *block.Block) { b.Header.FirstIndex-- },
		"parent":      func(_ *Update, b *block.Block) { b.Header.Parent[0]++ },
		"IDs":         func(_ *Update, b *block.Block) { b.IDs = b.IDs[1:] },
		"short body":  func(_ *Update, b *block.Block) { b.Body = b.Body[1:] },
		"torn body":   func(_ *Update, b *block.Block) { b.Body = [][]byte{b.Body[0], b.Body[1], b.Body[2][:9]} },
		"signer":      func(_ *Update, b *block.Block) { b.Certificate = block.Certificate{{Replica: 256}} },
		"stable":      func(u *Update, _ *block.Block) { u.Stable = 3 },
		"certificate": func(u *Update, b *block.Block) { u.Certificates = []HeightCertificate{{3, b.Certificate}} },
	} {
		spoiled := *second
		u := Update{Blocks: []*block.Block{first, &spoiled}}
		spoil(&u, &spoiled)
		if err := l.Apply(u); err == nil || l.State().Head.Height != 0 {
			t.Fatalf("accepted a wrong %s", name)
		}
	}
	must(t, l.Apply(Update{Blocks: []*block.Block{first, second}}))
	c.check(t, l)
}

func TestCertificatesArriveInAnyOrder(t *testing.T) {
	disk := vfs.NewCrashableMem()
	l, c := create(t, testOptions(disk)), newChain(3)
	for range 5 {
		b := c.add(1, 10)
		b.Certificate = nil
		must(t, l.Apply(Update{Blocks: []*block.Block{b}}))
	}
	for _, step := range [][2]uint64{{2, 0}, {3, 0}, {1, 3}, {1, 3}, {5, 3}} {
		changed := l.Changed()
		must(t, l.Apply(Update{Certificates: []HeightCertificate{{step[0], certify(&c.blocks[step[0]].Header)}}, Stable: step[1]}))
		<-changed
		if got := l.State().Certified; got != step[1] {
			t.Fatalf("certified %d after the certificate of %d", got, step[0])
		}
	}
	must(t, l.Apply(Update{Stable: 1}))
	must(t, c.journal(l, records{}, 7, 10)) // makes the updates before it durable
	l = open(t, testDir, testOptions(disk.CrashClone(vfs.CrashCloneCfg{})))
	report, err := audit(l)
	if s := l.State(); err != nil || s.Certified != 3 || s.Stable != 3 || report.Uncertified != 1 {
		t.Fatalf("%+v, %+v, %v", s, report, err)
	}
}

func TestOpenRefusesByName(t *testing.T) {
	dir, o := filepath.Join(t.TempDir(), "data"), testOptions(nil)
	refusal := func(dir string, o Options) error {
		l, err := Open(dir, o)
		if err == nil {
			must(t, l.Close())
		}
		return err
	}
	wantError(t, refusal(dir, o), ErrMissing, dir, "--rejoin")
	must(t, os.Mkdir(dir, 0o700))
	wantError(t, refusal(dir, o), ErrMissing)
	must(t, Create(dir, o))
	wantError(t, Create(dir, o), fs.ErrExist)

	l := open(t, dir, o)
	must(t, os.Symlink(dir, dir+"-link"))
	wantError(t, refusal(dir, o), ErrLocked, dir, "stop")
	wantError(t, refusal(dir+"-link", o), ErrLocked)
	must(t, l.Close())

	wantError(t, refusal(dir, Options{Cluster: block.Hash{9}, Replica: 2, Adopt: true}), ErrForeign, "another cluster")
	wantError(t, refusal(dir, Options{Cluster: testCluster, Replica: 3}), ErrForeign, "replica 2", "--rejoin")
	must(t, refusal(dir, o))
	must(t, os.WriteFile(filepath.Join(dir, formatFile), []byte(formatPrefix+"3\nmore"), 0o600))
	wantError(t, refusal(dir, o), ErrNewerFormat, "format 3", "upgrade")
	wantError(t, Create(dir, o), ErrNewerFormat)
}

func TestAdoptDropsOnlyAForeignJournal(t *testing.T) {
	o, c, journal := testOptions(vfs.NewMem()), newChain(4), records{}
	l := create(t, o)
	must(t, l.Apply(stableAtOnce(c.add(4, 20000))))
	must(t, c.journal(l, journal, 2, 10))
	must(t, c.journal(l, journal, 2, 100000))
	must(t, l.Close())

	o.Adopt = true
	l = open(t, testDir, o)
	journal.check(t, l)
	must(t, l.Close())

	o.Replica, journal = 5, records{}
	l = open(t, testDir, o)
	journal.check(t, l)
	must(t, c.journal(l, journal, 2, 100001))
	must(t, l.Close())

	o.Adopt = false
	l = open(t, testDir, o)
	journal.check(t, l)
	c.check(t, l)
}

// A gate holds up the next sync of a file whose name has some part.
type gate struct {
	part             atomic.Pointer[string]
	reached, release chan struct{}
}

func (g *gate) inject(op errorfs.Op) error {
	part := g.part.Load()
	if part != nil && isSync(op) && strings.Contains(op.Path, *part) && g.part.CompareAndSwap(part, nil) {
		g.reached <- struct{}{}
		<-g.release
	}
	return nil
}

func isSync(op errorfs.Op) bool {
	return op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData
}

func TestNothingShowsBeforeItsSync(t *testing.T) {
	g := gate{reached: make(chan struct{}), release: make(chan struct{})}
	l, c := create(t, testOptions(errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(g.inject)))), newChain(5)
	for _, part := range []string{".log", bodiesDir} {
		b, done := c.add(4, 10000), make(chan error)
		g.part.Store(&part)
		go func() { done <- l.Apply(stableAtOnce(b)) }()
		<-g.reached
		_, indexErr := l.HeaderOf(b.Header.FirstIndex)
		readErr, state := c.read(t, l, b.Header.Height), l.State()
		if part == bodiesDir { // would hang if the journal waited for a block's segment
			must(t, c.journal(l, records{}, 9, 10, 100000))
		}
		g.release <- struct{}{}
		must(t, <-done)
		if !errors.Is(indexErr, ErrNotFound) || !errors.Is(readErr, ErrNotFound) || state.Head == b.Header {
			t.Fatalf("the block showed during the sync of %s: %v, %v", part, indexErr, readErr)
		}
	}
}

func TestRestartAndShortScansReadLittle(t *testing.T) {
	var bodyReads atomic.Int64
	o, c := testOptions(errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileReadAt && strings.Contains(op.Path, bodiesDir) {
			bodyReads.Add(1)
		}
		return nil
	}))), newChain(6)
	l := create(t, o)
	must(t, l.Apply(stableAtOnce(c.add(5000, 250))))
	must(t, l.Close())
	l = open(t, testDir, o)
	must(t, l.RecentIDs(5000, func(uint64, []block.ID) {}))
	must(t, c.scan(t, l, 4500, 1))
	if got := bodyReads.Load(); got != 1 {
		t.Fatalf("read %d pieces of bodies", got)
	}
}

func TestJournalStaysSmall(t *testing.T) {
	o, c, journal := testOptions(vfs.NewMem()), newChain(7), records{}
	l := create(t, o)
	for epoch := uint64(1); epoch <= 24; epoch++ {
		must(t, c.journal(l, journal, epoch+2, 10, 1<<20))
		must(t, c.journal(l, journal, epoch, 10, 10))
		must(t, l.Apply(stableAtOnce(c.add(0, 0))))
		must(t, c.journal(l, journal, epoch, 10)) // too late to matter
		delete(journal, epoch)
	}
	must(t, l.Close())
	if used := diskUsed(o.FS, testDir, ""); used > 18<<20 {
		t.Fatalf("%d bytes on disk", used)
	}
	l = open(t, testDir, o)
	journal.check(t, l)
	if len(l.journal.parts) != 2 {
		t.Fatalf("Pebble holds parts of the epochs %v", l.journal.parts)
	}
}
