// Package failstop turns the first failed write into a simulated power cut.
//
// Pebble answers a failed write to its log or manifest with a panic or an exit,
// at times with locks held, and retries a failed flush for ever. An FS
// therefore never shows it one. It records the error and from then on discards
// every change while reporting success. The disk stays as a crash at that
// moment would have left it, which Pebble knows how to recover from.
//
// The price: a write is durable only if Err is still nil after it returns.
package failstop

import (
	"os"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib/ledger/internal/segment"
)

// FS is a file system that freezes at its first failure.
type FS struct {
	vfs.FS
	describe func(error) error
	once     sync.Once
	failed   chan struct{}
	err      error // set before failed is closed
}

// Wrap guards inner. Err reports the first failure as describe rewords it.
func Wrap(inner vfs.FS, describe func(error) error) *FS {
	return &FS{FS: inner, describe: describe, failed: make(chan struct{})}
}

// Fail freezes the file system, unless err is nil.
func (fs *FS) Fail(err error) {
	if err == nil {
		return
	}
	fs.once.Do(func() {
		fs.err = fs.describe(err)
		close(fs.failed)
	})
}

// Failed is closed at the first failure.
func (fs *FS) Failed() <-chan struct{} { return fs.failed }

// Err returns the first failure, if any.
func (fs *FS) Err() error {
	select {
	case <-fs.failed:
		return fs.err
	default:
		return nil
	}
}

// change runs a mutation unless frozen. Its result is what Pebble gets to see.
func (fs *FS) change(mutate func() error) error {
	if fs.Err() == nil {
		fs.Fail(mutate())
	}
	return nil
}

// open returns a guarded file, or a stand-in that is never written to.
func (fs *FS) open(open func() (vfs.File, error)) (vfs.File, error) {
	if fs.Err() == nil {
		f, err := open()
		if err == nil {
			return &file{File: f, fs: fs}, nil
		}
		fs.Fail(err)
	}
	f, err := vfs.NewMem().Create("void", vfs.WriteCategoryUnspecified)
	return &file{File: f, fs: fs}, err
}

// orderMarker syncs the directory before one of Pebble's markers changes in it.
// Pebble creates a manifest, creates a marker that names it and removes the old
// marker under a single sync, and a power cut may keep any subset of the three.
func (fs *FS) orderMarker(name string) {
	if strings.HasPrefix(fs.PathBase(name), "marker.") {
		fs.Fail(segment.SyncDir(fs, fs.PathDir(name)))
	}
}

func (fs *FS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	fs.orderMarker(name)
	return fs.open(func() (vfs.File, error) { return fs.FS.Create(name, category) })
}

func (fs *FS) OpenReadWrite(name string, category vfs.DiskWriteCategory, options ...vfs.OpenOption) (vfs.File, error) {
	return fs.open(func() (vfs.File, error) { return fs.FS.OpenReadWrite(name, category, options...) })
}

func (fs *FS) ReuseForWrite(from, to string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return fs.open(func() (vfs.File, error) { return fs.FS.ReuseForWrite(from, to, category) })
}

func (fs *FS) OpenDir(name string) (vfs.File, error) {
	return fs.open(func() (vfs.File, error) { return fs.FS.OpenDir(name) })
}

func (fs *FS) Link(from, to string) error {
	return fs.change(func() error { return fs.FS.Link(from, to) })
}

func (fs *FS) Rename(from, to string) error {
	return fs.change(func() error { return fs.FS.Rename(from, to) })
}

func (fs *FS) MkdirAll(dir string, perm os.FileMode) error {
	return fs.change(func() error { return fs.FS.MkdirAll(dir, perm) })
}

func (fs *FS) RemoveAll(name string) error {
	return fs.change(func() error { return fs.FS.RemoveAll(name) })
}

// Remove passes its error on: a file left behind endangers nothing.
func (fs *FS) Remove(name string) error {
	fs.orderMarker(name)
	if fs.Err() != nil {
		return nil
	}
	return fs.FS.Remove(name)
}

func (fs *FS) Unwrap() vfs.FS { return fs.FS }

type file struct {
	vfs.File
	fs *FS
}

func (f *file) Write(p []byte) (int, error) {
	return len(p), f.fs.change(func() error {
		_, err := f.File.Write(p)
		return err
	})
}

func (f *file) WriteAt(p []byte, offset int64) (int, error) {
	return len(p), f.fs.change(func() error {
		_, err := f.File.WriteAt(p, offset)
		return err
	})
}

func (f *file) Sync() error { return f.fs.change(f.File.Sync) }

func (f *file) SyncData() error { return f.fs.change(f.File.SyncData) }

func (f *file) SyncTo(length int64) (fullSync bool, err error) {
	err = f.fs.change(func() (err error) {
		fullSync, err = f.File.SyncTo(length)
		return err
	})
	return fullSync, err
}

// Preallocate is only a hint, and no reason to stop.
func (f *file) Preallocate(offset, length int64) error {
	if f.fs.Err() == nil {
		_ = f.File.Preallocate(offset, length)
	}
	return nil
}

func (f *file) Close() error {
	f.fs.Fail(f.File.Close())
	return nil
}
