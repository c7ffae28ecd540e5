package ledger

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib/ledger/internal/segment"
)

// An empty file with this prefix and a height says that the bodies below that
// height are being trimmed, and may be gone although Pebble still lists them.
const trimPrefix = "PRUNING-"

// trim prunes all that is due before the ledger opens. Pebble cannot even open
// on a full disk, so the files go first and the commit follows. A mark that takes
// no room stands in for the commit meanwhile.
func (l *Ledger) trim() error {
	marked, err := l.trimMark()
	if err != nil || marked == 0 && l.options.RetainBytes == 0 {
		return err
	}
	var target uint64
	err = l.withOwnStore(true, func(reader *Ledger) error {
		v := reader.view.Load()
		if target = reader.pruneTarget(v); target == v.FirstHeight && marked == 0 {
			target = 0
			return nil
		}
		return reader.removeFilesBelow(target)
	})
	if err != nil || target == 0 {
		return err
	}
	return l.withOwnStore(false, func(writer *Ledger) error { return writer.commitTrim(target) })
}

// withOwnStore opens the folder, whose lock l holds, for one step.
func (l *Ledger) withOwnStore(readOnly bool, step func(*Ledger) error) error {
	o := l.options
	o.ReadOnly = readOnly
	other, err := newLedger(l.dir, o)
	if err != nil {
		return err
	}
	if err = other.load(); err == nil {
		err = step(other)
	}
	err = errors.Join(err, other.release())
	if failure := other.Err(); failure != nil {
		return failure
	}
	return err
}

// trimMark returns the height of an unfinished trim, or 0.
func (l *Ledger) trimMark() (height uint64, err error) {
	names, err := l.guard.List(l.dir)
	if err != nil {
		return 0, unreadable(l.dir, err)
	}
	for _, name := range names {
		number, marked := strings.CutPrefix(name, trimPrefix)
		if found, err := strconv.ParseUint(number, 10, 64); marked && err == nil {
			height = max(height, found)
		}
	}
	return height, nil
}

func (l *Ledger) markTrim(height uint64) error {
	disk := l.options.FS
	file, err := disk.Create(l.path(fmt.Sprint(trimPrefix, height)), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	return errors.Join(file.Close(), segment.SyncDir(disk, l.dir))
}

// hideBelow makes a read-only ledger treat the blocks below a height as pruned.
func (l *Ledger) hideBelow(height uint64) error {
	v := l.view.Load()
	if height = min(height, v.Head.Height); height <= v.FirstHeight {
		return nil
	}
	next, err := l.prunedView(v, height)
	l.publish(next)
	return err
}

// removeFilesBelow removes the segments and tables that only pruned blocks need.
func (l *Ledger) removeFilesBelow(height uint64) error {
	if err := l.hideBelow(height); err != nil {
		return err
	}
	levels, err := l.db.SSTables()
	if err != nil && !errors.Is(err, fs.ErrNotExist) { // as after a crash within emptyTable
		return err
	}
	// Some file systems cannot make even an empty file until there is room.
	unmarked := l.markTrim(height)
	if unmarked != nil && !isFull(unmarked) {
		return l.fail(unmarked)
	}
	if err := l.fail(l.sweepStreams(math.MaxUint64, math.MaxUint64)); err != nil {
		return err
	}
	for _, level := range levels {
		for _, table := range level {
			if !table.Virtual && bytes.Compare(table.Largest.UserKey, bodyKey(height)) < 0 {
				l.emptyTable(table.FileNum.String() + ".sst")
			}
		}
	}
	if unmarked != nil {
		return l.fail(l.markTrim(height))
	}
	return l.Err()
}

// emptyTable frees a table's room and keeps its name. A failure is no matter,
// since commitTrim drops the table in any state.
func (l *Ledger) emptyTable(name string) {
	disk, path := l.options.FS, l.guard.PathJoin(l.dir, storeDir, name)
	if disk.Remove(path) != nil {
		return
	}
	if file, err := disk.Create(path, vfs.WriteCategoryUnspecified); err == nil {
		_ = file.Close()
	}
}

func (l *Ledger) commitTrim(height uint64) error {
	// Unlike a range deletion, this frees whole tables at once and never reads them.
	if err := l.fail(l.db.Excise(context.Background(), pebble.KeyRange{Start: bodyKey(0), End: bodyKey(height)})); err != nil {
		return err
	}
	for l.view.Load().FirstHeight < height {
		if err := l.fail(l.pruneTowards(height)); err != nil {
			return err
		}
	}
	names, err := l.guard.List(l.dir)
	for _, name := range names {
		if strings.HasPrefix(name, trimPrefix) {
			err = errors.Join(err, l.guard.Remove(l.path(name)))
		}
	}
	state := l.State()
	l.options.Logger.Info("pruned to fit retain_mb", "first_height", state.FirstHeight, "first_index", state.FirstIndex)
	return l.fail(errors.Join(err, segment.SyncDir(l.guard, l.dir)))
}
