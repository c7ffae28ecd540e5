package ledger

import (
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

// filled returns a closed ledger of blocks with one transaction each.
func filled(t *testing.T, blocks, txSize int) (*vfs.MemFS, *chain) {
	disk, c := vfs.NewCrashableMem(), newChain(31)
	o := testOptions(disk)
	o.RetainBytes = 32 << 20 // for small segments
	l := create(t, o)
	for range blocks {
		must(t, l.Apply(stableAtOnce(c.add(1, txSize))))
	}
	must(t, l.Close())
	return disk, c
}

// brimful refuses to write while the disk holds as much as it does now. A strict
// one refuses even empty files.
func brimful(disk vfs.FS, strict bool) vfs.FS {
	size := diskUsed(disk, testDir, "")
	return atWrite(disk, func(_ int64, op errorfs.Op) error {
		grows := op.Kind == errorfs.OpFileWrite || op.Kind == errorfs.OpFileWriteAt || strict && op.Kind == errorfs.OpCreate
		if grows && diskUsed(disk, testDir, "") >= size {
			return syscall.ENOSPC
		}
		return nil
	})
}

func TestALowerLimitCuresAFullDisk(t *testing.T) {
	for name, shape := range map[string][2]int{"segments": {100, 100_000}, "tables": {800, 30_000}} {
		t.Run(name, func(t *testing.T) {
			full, c := filled(t, shape[0], shape[1])
			for _, strict := range []bool{false, true} {
				disk := snapshot(full)
				before, o := diskUsed(disk, testDir, ""), testOptions(brimful(disk, strict))
				_, err := Open(testDir, o)
				wantError(t, err, syscall.ENOSPC, "retain_mb")
				o.RetainBytes = 1 << 20
				l := open(t, testDir, o)
				if after := diskUsed(disk, testDir, ""); after > before/2 {
					t.Errorf("%d of %d bytes are still in use", after, before)
				}
				c.check(t, l)
				must(t, l.Close())
			}
		})
	}
}

func TestPowerLossWhileTrimming(t *testing.T) {
	disk, c := filled(t, 400, 30_000)
	var mu sync.Mutex
	var outcomes []*vfs.MemFS
	o := testOptions(atWrite(disk, func(count int64, op errorfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		if op.Kind == errorfs.OpRemove || strings.Contains(op.Path, "MANIFEST") && count%3 == 0 {
			outcomes = append(outcomes, disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50, RNG: c.Rand}))
		}
		return nil
	}))
	o.RetainBytes = 256 << 10
	must(t, open(t, testDir, o).Close())
	for _, left := range outcomes {
		// The operator has taken the limit back meanwhile.
		for _, readOnly := range []bool{true, false} {
			o := testOptions(left)
			o.ReadOnly, o.DuplicateWindow = readOnly, 10
			l := open(t, testDir, o)
			c.check(t, l)
			must(t, l.Close())
		}
	}
}
