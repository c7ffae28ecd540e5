package ledger

import (
	"bytes"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/mibft/mib/ledger/block"
)

const fullSpeed = 1 << 50

// heal does what a replica does, with the chain in place of its peers.
func (c *chain) heal(t *testing.T, l *Ledger) (fetched int) {
	t.Helper()
	must(t, l.Scrub(t.Context(), fullSpeed))
	for left := l.Mend(); len(left) > 0; left = l.Mend() {
		for _, d := range left {
			must(t, l.Repair(c.blocks[d.Height]))
			fetched++
		}
	}
	return fetched
}

// healAndCheck also writes on, and looks again after a power cut.
func (c *chain) healAndCheck(t *testing.T, l *Ledger, disk *vfs.MemFS) (fetched int) {
	t.Helper()
	fetched = c.heal(t, l)
	c.check(t, l)
	more := *c
	more.blocks, more.txs = slices.Clone(c.blocks), slices.Clone(c.txs)
	must(t, l.Apply(stableAtOnce(more.add(1100, 40))))
	o := l.options
	o.FS = disk.CrashClone(vfs.CrashCloneCfg{})
	after := open(t, testDir, o)
	more.check(t, after)
	must(t, errors.Join(after.Close(), l.Close()))
	return fetched
}

// mixed returns a closed ledger whose blocks lie in tables and segments.
func mixed(t *testing.T, o Options, blocks int) (*vfs.MemFS, *chain) {
	disk, c := vfs.NewCrashableMem(), newChain(40)
	o.FS = disk
	l := create(t, o)
	for i := range blocks {
		shape := [][2]int{{2, 300}, {0, 0}, {1, 2000}, {1030, 30}, {3, 50}}[i%5]
		must(t, l.Apply(stableAtOnce(c.add(shape[0], shape[1]))))
	}
	must(t, errors.Join(l.Close(), open(t, testDir, o).Close())) // opening flushes the log
	return disk, c
}

func TestDamagedSegmentsAreRepaired(t *testing.T) {
	whole, c := mixed(t, testOptions(nil), 10)
	for _, folder := range []string{bodiesDir, idsDir} {
		path := testDir + "/" + folder + "/0000000000.seg"
		for name, harm := range map[string]func(vfs.FS){
			"flipped": func(disk vfs.FS) { flip(t, disk, path, 100) },
			"cut":     func(disk vfs.FS) { rewrite(t, disk, path, func(data []byte) []byte { return data[:5000] }) },
			"deleted": func(disk vfs.FS) { must(t, disk.Remove(path)) },
		} {
			t.Run(folder+" "+name, func(t *testing.T) {
				disk := snapshot(whole)
				harm(disk)
				l := open(t, testDir, testOptions(disk))
				if name == "flipped" && folder == idsDir { // the body has all that is needed
					if fetched := c.heal(t, l); fetched > 0 {
						t.Errorf("%d blocks were fetched", fetched)
					}
				}
				c.healAndCheck(t, l, disk)
				if s := l.DamageStats(); s.Found == 0 || s.Repaired != s.Found || s.Damaged > 0 || s.ScrubPasses == 0 {
					t.Errorf("%+v", s)
				}
			})
		}
	}
}

func TestABadSectorIsRepaired(t *testing.T) {
	disk, c := mixed(t, testOptions(nil), 5)
	var remapped atomic.Bool
	l := open(t, testDir, testOptions(errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if !strings.Contains(op.Path, bodiesDir) || remapped.Load() {
			return nil
		}
		if remapped.Store(op.Kind == errorfs.OpFileWriteAt); op.Kind == errorfs.OpFileReadAt {
			return syscall.EIO
		}
		return nil
	}))))
	wantError(t, c.read(t, l, 4), ErrCorrupt, "block 4")
	c.healAndCheck(t, l, disk)
}

// Each flip is repaired, or else refused with the remedy, also at the next start.
func TestDamagedTablesAreRepaired(t *testing.T) {
	for name, retain := range map[string]int64{"whole": 0, "pruned": 600 << 10} {
		t.Run(name, func(t *testing.T) {
			o := testOptions(nil)
			o.RetainBytes, o.DuplicateWindow = retain, 20000
			whole, c := mixed(t, o, 120)
			sizes, repaired := files(whole, testDir), 0
			tables := slices.DeleteFunc(slices.Sorted(maps.Keys(sizes)), func(path string) bool { return !strings.HasSuffix(path, ".sst") })
			path := slices.MaxFunc(tables, func(a, b string) int { return int(sizes[a] - sizes[b]) })
			for i, flips := 0, 8**seeds; i < flips; i++ {
				disk := snapshot(whole)
				flip(t, disk, path, (int64(i)*sizes[path]+c.Int64N(sizes[path]))/int64(flips))
				o.FS = disk
				l, err := Open(testDir, o)
				if err == nil {
					if err = l.Scrub(t.Context(), fullSpeed); err == nil {
						l.Mend()
						err = l.Err()
					}
					if err == nil {
						repaired += min(c.healAndCheck(t, l, disk), 1)
						continue
					}
					_ = l.Close()
					_, err = Open(testDir, o)
				}
				wantError(t, err, ErrCorrupt, "--rejoin")
			}
			if repaired < 4**seeds {
				t.Errorf("only %d flips led to a repair", repaired)
			}
		})
	}
}

func TestACompactionThatMeetsDamageDoesNotStopTheLedger(t *testing.T) {
	disk, c := mixed(t, testOptions(nil), 120)
	signature := c.blocks[60].Certificate[0].Bytes[:]
	for path := range files(disk, testDir) {
		rewrite(t, disk, path, func(data []byte) []byte { return bytes.Replace(data, signature, make([]byte, len(signature)), 1) })
	}
	l := open(t, testDir, testOptions(disk))
	for l.DamageStats().Found == 0 {
		must(t, l.Apply(stableAtOnce(c.add(1, 30000))))
	}
	if c.heal(t, l) == 0 {
		t.Error("nothing was repaired")
	}
	c.check(t, l)
}

func TestIntactIDsNamesItsGaps(t *testing.T) {
	o := testOptions(nil)
	o.RetainBytes, o.DuplicateWindow = 300<<10, 20000
	disk, c := mixed(t, o, 50)
	o.FS = disk
	l := open(t, testDir, o)
	pruned, kept := c.blocks[9], c.blocks[49]
	for _, b := range []*block.Block{pruned, kept} {
		e, err := l.entry(b.Header.Height)
		must(t, err)
		flip(t, disk, l.ids.folder.Path(e.ids.at.Segment), e.ids.at.Offset)
	}
	lost := c.blocks[11]
	must(t, l.db.Delete(blockKey(11, partEntry), nil))
	visited := 0
	gaps, err := l.IntactIDs(o.DuplicateWindow, func(_ uint64, ids []block.ID) { visited += len(ids) })
	must(t, err)
	want := []Gap{{9, pruned.Header.FirstIndex, pruned.Header.End()}, {11, lost.Header.FirstIndex, lost.Header.End()}}
	if !slices.Equal(gaps, want) || visited != len(c.txs)-len(pruned.IDs)-len(lost.IDs) || !slices.Equal(l.Mend(), []Damage{{9, want[0].End}, {11, want[1].End}}) {
		t.Fatalf("%d IDs, gaps %v, damaged %v", visited, gaps, l.Mend())
	}
	for _, b := range []*block.Block{pruned, lost} {
		must(t, l.Repair(&block.Block{Header: b.Header, IDs: b.IDs, Certificate: b.Certificate}))
	}
	c.check(t, l)
}

func TestRepairRefusesAnotherBlockAndPruningForgetsDamage(t *testing.T) {
	o := churnOptions(nil)
	disk, c := mixed(t, o, 5)
	o.FS, o.DuplicateWindow = disk, 10
	l := open(t, testDir, o)
	other := *c.blocks[1]
	if other.Header.TxRoot[0]++; l.Repair(&other) == nil {
		t.Error("another block was taken")
	}
	must(t, errors.Join(l.db.Delete(blockKey(1, partEntry), nil), l.db.Delete(bodyKey(3), nil), l.Scrub(t.Context(), fullSpeed)))
	if got := l.Mend(); !slices.Equal(got, []Damage{{1, 2}, {3, 3}}) {
		t.Fatalf("damaged: %v", got)
	}
	for range 20 {
		must(t, l.Apply(stableAtOnce(c.add(1, 50000))))
	}
	if c.check(t, l); len(l.Mend()) > 0 {
		t.Errorf("damaged: %v", l.Mend())
	}
}

func TestSetAsideKeepsEverything(t *testing.T) {
	for _, linked := range []bool{false, true} {
		dir := filepath.Join(t.TempDir(), "data")
		if linked {
			must(t, os.Symlink(t.TempDir(), dir))
		}
		must(t, Create(dir, testOptions(nil)))
		l, c := open(t, dir, testOptions(nil)), newChain(41)
		must(t, l.Apply(stableAtOnce(c.add(1, 50000))))
		_, err := SetAside(dir)
		wantError(t, err, ErrLocked)
		must(t, l.Close())
		aside, err := SetAside(dir)
		must(t, errors.Join(err, Create(dir, testOptions(nil))))
		c.check(t, open(t, aside, testOptions(nil)))
		if info, err := os.Lstat(dir); err != nil || info.Mode()&fs.ModeSymlink != 0 != linked {
			t.Errorf("the folder is now %v, %v", info, err)
		}
	}
}
