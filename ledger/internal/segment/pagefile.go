package segment

import (
	"errors"
	"syscall"
	"unsafe"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// A durableWriter can write and sync some bytes in one call, so that its thread
// sleeps once. It returns errors.ErrUnsupported if the system cannot.
type durableWriter interface {
	WriteDurably(data []byte, offset int64) error
}

// A pageFile is written in whole pages from an alignedBuffer. Where the file system
// allows, it bypasses the page cache, which costs several times the CPU of the write
// itself for data that is seldom read back.
type pageFile struct {
	vfs.File
	durable durableWriter // nil if the file is none
	direct  bool
	dirty   bool // written to since the last sync
}

func newPageFile(file vfs.File) *pageFile {
	durable, _ := file.(durableWriter)
	return &pageFile{File: file, durable: durable, direct: setDirect(file, true)}
}

func (f *pageFile) write(pages []byte, offset int64) error {
	if len(pages) == 0 {
		return nil
	}
	f.dirty = true
	_, err := f.WriteAt(pages, offset)
	// Some file systems take the flag and then refuse the write or its alignment.
	if f.direct && errors.Is(err, syscall.EINVAL) && setDirect(f.File, false) {
		f.direct = false
		_, err = f.WriteAt(pages, offset)
	}
	return err
}

// writeAndSync makes these pages and all earlier writes durable.
func (f *pageFile) writeAndSync(pages []byte, offset int64) error {
	if f.durable != nil && !f.dirty && len(pages) > 0 {
		err := f.durable.WriteDurably(pages, offset)
		if !errors.Is(err, errors.ErrUnsupported) && !errors.Is(err, syscall.EINVAL) {
			return err
		}
		f.durable = nil
	}
	if err := f.write(pages, offset); err != nil {
		return err
	}
	f.dirty = false
	return f.SyncData()
}

// alignedBuffer returns an empty slice of the given capacity that starts on a page.
func alignedBuffer(capacity int) []byte {
	raw := make([]byte, capacity+pageSize)
	skip := int(-uintptr(unsafe.Pointer(&raw[0])) & (pageSize - 1))
	return raw[skip : skip : skip+capacity]
}
