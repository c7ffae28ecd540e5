package ledger

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

func TestALowerLimitFreesPartOfALargeSegment(t *testing.T) {
	dir, o, c := t.TempDir(), testOptions(nil), newChain(32)
	probe, err := os.Create(filepath.Join(t.TempDir(), "probe"))
	must(t, err)
	unsupported := unix.Fallocate(int(probe.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 0, 1)
	if must(t, probe.Close()); unsupported != nil {
		t.Skip("this file system cannot free part of a file:", unsupported)
	}
	must(t, Create(dir, o))
	l, u := open(t, dir, o), Update{Stable: 80}
	for range u.Stable {
		u.Blocks = append(u.Blocks, c.add(1, 100_000))
	}
	must(t, errors.Join(l.Apply(u), l.Close()))
	o.RetainBytes = 1 << 20
	l = open(t, dir, o)
	c.check(t, l)
	var stat unix.Stat_t
	if must(t, unix.Stat(l.bodies.folder.Path(0), &stat)); stat.Blocks*512 > 2*o.RetainBytes {
		t.Errorf("the segment takes %d bytes", stat.Blocks*512)
	}
}
