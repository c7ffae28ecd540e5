package ledger

import (
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib/ledger/internal/segment"
)

const (
	historyPrefix = "history-"
	historyDraft  = "history.new"
)

// keepHistory makes a second data folder inside this one, of the blocks that a skip
// is about to drop from a ledger that was told to retain everything. It may be the
// only copy left. The files are linked, so this takes neither time nor room.
func (l *Ledger) keepHistory(v *view) error {
	if l.options.RetainBytes > 0 || v.Head.Height == 0 {
		return nil
	}
	disk, draft := l.options.FS, l.path(historyDraft)
	kept := l.path(fmt.Sprintf("%s%d-%d", historyPrefix, v.FirstHeight, v.Head.Height))
	err := errors.Join(disk.RemoveAll(draft), disk.MkdirAll(draft, 0o700))
	if err == nil {
		err = errors.Join(
			l.db.Checkpoint(disk.PathJoin(draft, storeDir), pebble.WithFlushedWAL()),
			vfs.Copy(disk, l.path(formatFile), disk.PathJoin(draft, formatFile)),
			l.cloneFolder(bodiesDir, draft, vfs.LinkOrCopy),
			l.cloneFolder(idsDir, draft, vfs.LinkOrCopy),
			l.cloneFolder(journalDir, draft, vfs.Copy), // its segments get overwritten
			segment.SyncDir(disk, draft),
		)
	}
	// A folder of that name is left by a skip that was cut short, and holds the same.
	if err == nil {
		err = errors.Join(disk.RemoveAll(kept), disk.Rename(draft, kept), segment.SyncDir(disk, l.dir))
	}
	if err != nil {
		return fmt.Errorf("keeping the blocks before a checkpoint in %s: %w", kept, err)
	}
	l.options.Logger.Warn("the blocks from before the checkpoint are kept in a data folder of their own", "folder", kept)
	return nil
}

func (l *Ledger) cloneFolder(name, to string, clone func(fs vfs.FS, from, to string) error) error {
	disk := l.options.FS
	from, to := l.path(name), disk.PathJoin(to, name)
	files, err := disk.List(from)
	if err == nil {
		err = disk.MkdirAll(to, 0o700)
	}
	for i := 0; i < len(files) && err == nil; i++ {
		err = clone(disk, disk.PathJoin(from, files[i]), disk.PathJoin(to, files[i]))
	}
	return errors.Join(err, segment.SyncDir(disk, to))
}
