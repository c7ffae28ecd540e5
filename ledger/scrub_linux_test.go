package ledger

import (
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"golang.org/x/sys/unix"
)

// splitDisk has bodies that are wrong either on the disk or in the page cache,
// until they are written again.
type splitDisk struct {
	vfs.FS
	onDisk bool
	rotten atomic.Bool
}

func (d *splitDisk) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	file, err := d.FS.Open(name, options...)
	if err != nil || !strings.Contains(name, "/"+bodiesDir+"/") {
		return file, err
	}
	return splitFile{file, d}, nil
}

func (d *splitDisk) OpenReadWrite(name string, category vfs.DiskWriteCategory, options ...vfs.OpenOption) (vfs.File, error) {
	if strings.Contains(name, "/"+bodiesDir+"/") {
		d.rotten.Store(false)
	}
	return d.FS.OpenReadWrite(name, category, options...)
}

type splitFile struct {
	vfs.File
	disk *splitDisk
}

func (f splitFile) ReadAt(dst []byte, offset int64) (int, error) {
	n, err := f.File.ReadAt(dst, offset)
	flags, _ := unix.FcntlInt(f.Fd(), unix.F_GETFL, 0)
	if direct := flags&unix.O_DIRECT != 0; n > 0 && f.disk.rotten.Load() && direct == f.disk.onDisk {
		dst[0]++
	}
	return n, err
}

func TestDamageIsRepairedIfOnlyTheDiskOrOnlyThePageCacheHasIt(t *testing.T) {
	probe, err := os.OpenFile(filepath.Join(t.TempDir(), "probe"), os.O_CREATE|os.O_RDWR|unix.O_DIRECT, 0o600)
	if err != nil {
		t.Skip("this file system has no direct reads")
	}
	must(t, probe.Close())
	for name, onDisk := range map[string]bool{"disk": true, "cache": false} {
		t.Run(name, func(t *testing.T) {
			dir, disk := filepath.Join(t.TempDir(), "data"), &splitDisk{FS: vfs.Default, onDisk: onDisk}
			must(t, Create(dir, testOptions(disk)))
			l, c := open(t, dir, testOptions(disk)), newChain(42)
			must(t, l.Apply(stableAtOnce(c.add(3, 50000))))
			must(t, l.Close())
			l = open(t, dir, testOptions(disk))
			disk.rotten.Store(true)
			if onDisk {
				must(t, c.read(t, l, 1))
				must(t, l.Scrub(t.Context(), fullSpeed))
			} else {
				wantError(t, c.read(t, l, 1), ErrCorrupt, "block 1")
			}
			if left := l.Mend(); len(left) != 1 {
				t.Fatalf("damaged: %v", left)
			}
			must(t, l.Repair(c.blocks[1]))
			if disk.rotten.Load() || len(l.Mend()) > 0 {
				t.Error("the block was not written again")
			}
			c.check(t, l)
		})
	}
}
