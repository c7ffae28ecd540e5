package ledger

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	watermarkSize     = 3 * 8
	watermarkInterval = time.Second
)

// A watermark is a file beside Pebble that trails what is durable in it.
//
// Pebble must take damage at the end of its log or manifest for a torn write,
// and cannot miss a deleted log. Either would silently undo promises; a store
// found below its watermark is refused instead. No commit waits for the
// file, and one that is stale or torn merely proves less.
type watermark struct {
	mu              sync.Mutex
	file            vfs.File // guarded by failstop, which takes its errors
	height, commits uint64
	written         time.Time
}

func appendWatermark(dst []byte, height, commits uint64) []byte {
	numbers := appendNumbers(nil, height, commits)
	return appendNumbers(append(dst, numbers...), uint64(checksum(numbers)))
}

// parseWatermark returns zeros unless data is intact.
func parseWatermark(data []byte) (height, commits uint64) {
	var crc uint64
	if parseNumbers(data, &height, &commits, &crc) != nil || crc != uint64(checksum(data[:16])) {
		return 0, 0
	}
	return height, commits
}

// openWatermark checks the store's height and journal commits against the file.
func (l *Ledger) openWatermark(height, commits uint64) error {
	data, err := l.readStart(watermarkFile, watermarkSize)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return unreadable(l.path(watermarkFile), err)
	}
	if hadHeight, hadCommits := parseWatermark(data); height < hadHeight || commits < hadCommits {
		return corrupt(l.dir, fmt.Errorf("synced writes are gone: it had %d blocks and %d journal commits, and now has %d and %d",
			hadHeight, hadCommits, height, commits))
	}
	if l.options.ReadOnly {
		return nil
	}
	file, err := l.guard.OpenReadWrite(l.path(watermarkFile), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	l.mark = &watermark{file: file}
	l.mark.raise(height, commits)
	return nil
}

// raise notes that a height and a number of journal commits are durable.
func (w *watermark) raise(height, commits uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.height, w.commits = max(w.height, height), max(w.commits, commits)
	if time.Since(w.written) >= watermarkInterval {
		w.write()
	}
}

func (w *watermark) write() {
	_, _ = w.file.WriteAt(appendWatermark(nil, w.height, w.commits), 0)
	w.written = time.Now()
}

func (w *watermark) close() error {
	if w == nil {
		return nil
	}
	w.write()
	return errors.Join(w.file.SyncData(), w.file.Close())
}
