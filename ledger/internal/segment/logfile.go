package segment

import (
	"errors"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	logStageSize = 128 << 10
	// A log that has reached the end of its file grows by this many zeros.
	logGrowth = 256 << 10
)

var zeros = sync.OnceValue(func() []byte { return alignedBuffer(logGrowth)[:logGrowth] })

// LogFS makes the syncs of Pebble's logs cheaper, and leaves other files alone.
//
// A sync that lengthens a file must write its metadata too, which doubles its time.
// So zeros are written ahead of a log, which Pebble reads as the log's end. Like a
// segment, a log bypasses the page cache.
type LogFS struct{ vfs.FS }

func (fs LogFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := fs.FS.Create(name, category)
	return wrapLog(name, file, err)
}

func (fs LogFS) ReuseForWrite(from, to string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := fs.FS.ReuseForWrite(from, to, category)
	return wrapLog(to, file, err)
}

func (fs LogFS) Unwrap() vfs.FS { return fs.FS }

func wrapLog(name string, file vfs.File, err error) (vfs.File, error) {
	if err != nil || !strings.HasSuffix(name, ".log") {
		return file, err
	}
	info, err := file.Stat()
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return &logFile{pageFile: newPageFile(file), size: info.Size(), stage: alignedBuffer(logStageSize)}, nil
}

// A logFile is written from its start, by one goroutine at a time. What is not synced
// may be lost at Close. Pebble syncs first, except after a failure.
type logFile struct {
	*pageFile
	size    int64  // of the file
	at      int64  // where the stage begins; on a page boundary
	stage   []byte // begins with what is written of the last page
	pending bool   // the stage has bytes that the file lacks
}

func (f *logFile) Write(data []byte) (int, error) {
	for rest := data; len(rest) > 0; {
		if len(f.stage) == cap(f.stage) {
			if err := f.flush(f.write); err != nil {
				return len(data) - len(rest), err
			}
		}
		n := min(len(rest), cap(f.stage)-len(f.stage))
		f.stage, rest, f.pending = append(f.stage, rest[:n]...), rest[n:], true
	}
	return len(data), nil
}

func (f *logFile) SyncData() error { return f.flush(f.writeAndSync) }

func (f *logFile) Sync() error { return errors.Join(f.flush(f.write), f.File.Sync()) }

func (f *logFile) SyncTo(int64) (fullSync bool, err error) { return true, f.SyncData() }

// flush passes the stage to write in whole pages, and keeps a last page that is not full.
func (f *logFile) flush(write func(pages []byte, offset int64) error) error {
	if !f.pending {
		return write(nil, f.at)
	}
	used := len(f.stage)
	pages := f.stage[:Padded(int64(used))]
	clear(pages[used:])
	if end := f.at + int64(len(pages)); end > f.size {
		if err := f.write(zeros(), end); err != nil {
			return err
		}
		f.size = end + logGrowth
	}
	if err := write(pages, f.at); err != nil {
		return err
	}
	full := used - used%pageSize
	f.stage, f.at, f.pending = f.stage[:copy(f.stage, f.stage[full:])], f.at+int64(full), false
	return nil
}
