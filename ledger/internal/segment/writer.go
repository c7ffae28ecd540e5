package segment

import (
	"github.com/cockroachdb/pebble/v2/vfs"
)

const stageSize = 1 << 20

// Writer appends to one segment at a time, for one goroutine at a time. Its
// first error is final, and Sync reports it.
type Writer struct {
	folder  Folder
	flushed Position // where the stage begins; on a page boundary
	stage   []byte
	file    *pageFile // nil until the segment is first written to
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
			w.flush((*pageFile).write)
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
func (w *Writer) Pending() bool { return len(w.stage) > 0 || w.file != nil && w.file.dirty }

// Sync pads, and makes all that was appended durable.
func (w *Writer) Sync() error {
	if w.Pending() {
		w.Pad()
		w.flush((*pageFile).writeAndSync)
	}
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

func (w *Writer) flush(write func(f *pageFile, pages []byte, offset int64) error) {
	if w.err == nil && w.file == nil {
		w.err = w.open()
	}
	if w.err == nil {
		w.err = write(w.file, w.stage, w.flushed.Offset)
	}
	w.flushed, w.stage = w.Position(), w.stage[:0]
}

func (w *Writer) open() error {
	file, err := w.folder.FS.OpenReadWrite(w.folder.Path(w.flushed.Segment), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	w.file = newPageFile(file)
	return SyncDir(w.folder.FS, w.folder.Dir)
}
