package segment

import (
	"errors"
	"syscall"
	"unsafe"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const stageSize = 1 << 20

// Writer appends to one segment at a time, for one goroutine at a time. Its
// first error is final, and Sync reports it.
//
// Where the file system allows, it bypasses the page cache, which costs several
// times the CPU of the write itself for data that is seldom read back. That
// needs aligned memory, hence the copy into a stage.
type Writer struct {
	folder  Folder
	flushed Position // where the stage begins; on a page boundary
	stage   []byte
	file    vfs.File // nil until the segment is first written to
	direct  bool
	dirty   bool // written to since the last sync
	err     error
}

// NewWriter returns a writer that goes on at a position where a Sync ended,
// overwriting whatever lies there.
func NewWriter(folder Folder, at Position) *Writer {
	return &Writer{folder: folder, flushed: at}
}

// Position returns where the next byte goes.
func (w *Writer) Position() Position {
	return Position{w.flushed.Segment, w.flushed.Offset + int64(len(w.stage))}
}

// Switch syncs, and moves on to the start of a new or no longer needed segment.
func (w *Writer) Switch(segment uint64) {
	if w.Sync() == nil {
		w.err = w.Close()
	}
	w.flushed = Position{Segment: segment}
}

// Append copies data to the end of the segment.
func (w *Writer) Append(data []byte) {
	if w.stage == nil {
		w.stage = alignedBuffer(stageSize)
	}
	for len(data) > 0 {
		n := min(len(data), stageSize-len(w.stage))
		w.stage, data = append(w.stage, data[:n]...), data[n:]
		if len(w.stage) == stageSize {
			w.flush()
		}
	}
}

// Pad fills the current page with zeros.
func (w *Writer) Pad() {
	used := len(w.stage)
	w.stage = w.stage[:Padded(int64(used))]
	clear(w.stage[used:])
}

// Pending reports whether Sync has anything to do.
func (w *Writer) Pending() bool { return w.dirty || len(w.stage) > 0 }

// Sync pads, and makes all that was appended durable.
func (w *Writer) Sync() error {
	if len(w.stage) > 0 {
		w.Pad()
		w.flush()
	}
	if w.dirty && w.err == nil {
		w.err = w.file.SyncData()
	}
	w.dirty = false
	return w.err
}

// Close closes the segment without syncing it.
func (w *Writer) Close() error {
	file := w.file
	if w.file = nil; file == nil {
		return nil
	}
	return file.Close()
}

func (w *Writer) flush() {
	if w.err == nil && w.file == nil {
		w.err = w.open()
	}
	if w.err == nil {
		w.err = w.writeStage()
	}
	w.flushed, w.stage, w.dirty = w.Position(), w.stage[:0], true
}

func (w *Writer) open() error {
	file, err := w.folder.FS.OpenReadWrite(w.folder.Path(w.flushed.Segment), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	w.file, w.direct = file, setDirect(file, true)
	return SyncDir(w.folder.FS, w.folder.Dir)
}

func (w *Writer) writeStage() error {
	_, err := w.file.WriteAt(w.stage, w.flushed.Offset)
	// Some file systems take the flag and then refuse the write or its alignment.
	if w.direct && errors.Is(err, syscall.EINVAL) && setDirect(w.file, false) {
		w.direct = false
		_, err = w.file.WriteAt(w.stage, w.flushed.Offset)
	}
	return err
}

// alignedBuffer returns an empty slice of the given capacity that starts on a page.
func alignedBuffer(capacity int) []byte {
	raw := make([]byte, capacity+pageSize)
	skip := int(-uintptr(unsafe.Pointer(&raw[0])) & (pageSize - 1))
	return raw[skip : skip : skip+capacity]
}
