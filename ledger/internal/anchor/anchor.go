// Package anchor makes a sync fail if its file is no longer where it was opened.
//
// The system goes on writing and syncing a file that was deleted, replaced or
// moved away with its folder, but a restart would not find it.
package anchor

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// ErrAdrift is wrapped by the error for a file that has left its path.
var ErrAdrift = errors.New("was deleted, replaced or moved while in use")

// FS is the real disk. What is removed or renamed through it is no accident, and is let go.
type FS struct {
	vfs.FS
	open sync.Map // the set of *file
}

// Disk returns a new FS.
func Disk() *FS { return &FS{FS: vfs.Default} }

// Check is what a sync of every open file would say of its path.
func (d *FS) Check() (err error) {
	d.open.Range(func(key, _ any) bool {
		err = key.(*file).check()
		return err == nil
	})
	return err
}

func (d *FS) hold(name string, opened vfs.File, err error) (vfs.File, error) {
	if err != nil {
		return nil, err
	}
	identity, err := os.Stat(name)
	if err != nil {
		return nil, errors.Join(err, opened.Close())
	}
	f := &file{File: opened, disk: d, path: filepath.Clean(name), identity: identity}
	d.open.Store(f, nil)
	return f, nil
}

// letGo ends the checks of the files at or under each path.
func (d *FS) letGo(paths ...string) {
	for _, path := range paths {
		path = filepath.Clean(path)
		d.open.Range(func(key, _ any) bool {
			if f := key.(*file); f.path == path || strings.HasPrefix(f.path, path+string(filepath.Separator)) {
				f.released.Store(true)
			}
			return true
		})
	}
}

func (d *FS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	d.letGo(name)
	f, err := d.FS.Create(name, category)
	return d.hold(name, f, err)
}

func (d *FS) OpenReadWrite(name string, category vfs.DiskWriteCategory, options ...vfs.OpenOption) (vfs.File, error) {
	f, err := d.FS.OpenReadWrite(name, category, options...)
	return d.hold(name, f, err)
}

func (d *FS) ReuseForWrite(from, to string, category vfs.DiskWriteCategory) (vfs.File, error) {
	d.letGo(from, to)
	f, err := d.FS.ReuseForWrite(from, to, category)
	return d.hold(to, f, err)
}

func (d *FS) Rename(from, to string) error {
	d.letGo(from, to)
	return d.FS.Rename(from, to)
}

func (d *FS) Remove(name string) error {
	d.letGo(name)
	return d.FS.Remove(name)
}

func (d *FS) RemoveAll(name string) error {
	d.letGo(name)
	return d.FS.RemoveAll(name)
}

func (d *FS) Unwrap() vfs.FS { return d.FS }

type file struct {
	vfs.File
	disk     *FS
	path     string
	identity fs.FileInfo
	released atomic.Bool
}

// check costs one stat, which is little beside the sync before it.
func (f *file) check() error {
	found, err := os.Stat(f.path)
	switch {
	case err == nil && os.SameFile(found, f.identity), f.released.Load():
		return nil
	case err == nil, errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%s %w", f.path, ErrAdrift)
	}
	return err
}

func (f *file) synced(err error) error {
	if err != nil {
		return err
	}
	return f.check()
}

func (f *file) Sync() error { return f.synced(f.File.Sync()) }

func (f *file) SyncData() error { return f.synced(f.File.SyncData()) }

// WriteDurably is WriteAt and a sync of those bytes alone, in one call to the system.
// It returns errors.ErrUnsupported if the system has no such call.
func (f *file) WriteDurably(data []byte, offset int64) error {
	return f.synced(writeDurably(f.Fd(), f.path, data, offset))
}

func (f *file) SyncTo(length int64) (fullSync bool, err error) {
	fullSync, err = f.File.SyncTo(length)
	return fullSync, f.synced(err)
}

func (f *file) Close() error {
	f.released.Store(true)
	f.disk.open.Delete(f)
	return f.File.Close()
}
