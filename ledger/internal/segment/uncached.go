package segment

import (
	"errors"
	"io"
	"sync"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// The system does not read ahead for direct reads, so each takes up to this much.
const windowSize = 512 << 10

var windows = sync.Pool{New: func() any { return (*[windowSize]byte)(alignedBuffer(windowSize)[:windowSize]) }}

// OpenUncached opens a segment for reading up to the offset end. Where the file
// system allows, ReadAt shows what the disk holds, and leaves the page cache alone.
// The file is for one goroutine.
func (f Folder) OpenUncached(segment uint64, end int64) (vfs.File, error) {
	file, err := f.Open(segment)
	if err != nil || !setDirect(file, true) {
		return file, err
	}
	return &uncachedFile{File: file, end: end, window: windows.Get().(*[windowSize]byte)[:0]}, nil
}

type uncachedFile struct {
	vfs.File
	end    int64
	window []byte // the pages last read
	start  int64  // their offset
}

func (f *uncachedFile) ReadAt(dst []byte, offset int64) (n int, err error) {
	for n < len(dst) {
		at := offset + int64(n)
		if !f.holds(at) {
			if err := f.fill(at); err != nil {
				return n, err
			}
		}
		n += copy(dst[n:], f.window[at-f.start:])
	}
	return n, nil
}

func (f *uncachedFile) holds(offset int64) bool {
	return f.start <= offset && offset < f.start+int64(len(f.window))
}

// fill reads no page past the end, whose damage would be another block's.
func (f *uncachedFile) fill(offset int64) error {
	if offset >= f.end {
		return io.EOF
	}
	f.start = offset &^ (pageSize - 1)
	pages := f.window[:min(windowSize, Padded(f.end)-f.start)]
	n, err := f.File.ReadAt(pages, f.start)
	// Some file systems take the flag and then refuse the read or its alignment.
	if errors.Is(err, syscall.EINVAL) && setDirect(f.File, false) {
		n, err = f.File.ReadAt(pages, f.start)
	}
	if f.window = pages[:n]; f.holds(offset) {
		return nil
	}
	return err
}

func (f *uncachedFile) Close() error {
	if f.window != nil {
		windows.Put((*[windowSize]byte)(f.window[:windowSize]))
		f.window = nil
	}
	return f.File.Close()
}
