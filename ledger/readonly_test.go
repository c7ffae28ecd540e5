package ledger

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

func TestReadOnlyWritesNothing(t *testing.T) {
	disk, w := vfs.NewCrashableMem(), newWorkload(30)
	must(t, w.run(create(t, churnOptions(disk)), 30))
	// A killed replica leaves a log to replay, and a lower limit would prune.
	o := churnOptions(errorfs.Wrap(snapshot(disk), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite && op.Kind != errorfs.OpFileClose {
			t.Errorf("operation %v on %s", op.Kind, op.Path)
		}
		return nil
	})))
	o.ReadOnly, o.RetainBytes = true, 1
	l := open(t, testDir, o)
	w.resume(t, l, w.promises())
	wantError(t, l.Apply(stableAtOnce(w.chain.add(1, 1))), errReadOnly)
	wantError(t, l.NewJournalBatch().Commit(), errReadOnly)
	must(t, l.Close())
}

func TestAReaderAndAWriterExcludeEachOther(t *testing.T) {
	dir, writing, reading := t.TempDir(), testOptions(nil), testOptions(nil)
	reading.ReadOnly = true
	must(t, Create(dir, writing))
	for _, pair := range [][2]Options{{writing, reading}, {reading, writing}} {
		l := open(t, dir, pair[0])
		_, err := Open(dir, pair[1])
		wantError(t, err, ErrLocked)
		must(t, l.Close())
	}
	must(t, os.Remove(filepath.Join(dir, lockFile)))
	must(t, open(t, dir, reading).Close())
	_, err := os.Stat(filepath.Join(dir, lockFile))
	wantError(t, err, os.ErrNotExist)
}
