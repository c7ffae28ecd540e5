package ledger

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib/ledger/internal/anchor"
)

// lockedHere holds the lock files that this process has open. The system cannot
// tell its users apart, and drops the lock when any of them closes the file.
var lockedHere sync.Map

type closerFunc func() error

func (f closerFunc) Close() error { return f() }

var noLock = closerFunc(func() error { return nil })

func (l *Ledger) lockFolder() (err error) {
	switch _, onDisk := l.options.FS.(*anchor.FS); {
	case onDisk:
		l.lock, err = lockOnDisk(l.dir, l.options.ReadOnly)
	case !l.options.ReadOnly:
		l.lock, err = l.guard.Lock(l.path(lockFile))
	}
	var cannotOpen *fs.PathError
	switch {
	case err == nil:
		return nil
	case !errors.As(err, &cannotOpen):
		return fmt.Errorf("%w: %s is in use by a running replica or mib verify; stop that first", ErrLocked, l.dir)
	case l.options.ReadOnly:
		return unreadable(l.path(lockFile), err)
	}
	return stopped(l.dir, err)
}

func lockOnDisk(dir string, readOnly bool) (_ io.Closer, err error) {
	if dir, err = filepath.Abs(dir); err == nil {
		dir, err = filepath.EvalSymlinks(dir)
	}
	if err != nil {
		return nil, err
	}
	path, take := filepath.Join(dir, lockFile), vfs.Default.Lock
	if _, held := lockedHere.LoadOrStore(path, true); held {
		return nil, ErrLocked
	}
	if readOnly {
		take = lockForReading
	}
	lock, err := take(path)
	if err != nil {
		lockedHere.Delete(path)
		return nil, err
	}
	return closerFunc(func() error {
		defer lockedHere.Delete(path)
		return lock.Close()
	}), nil
}

// lockForReading keeps writers out without changing the folder.
func lockForReading(path string) (io.Closer, error) {
	file, err := vfs.Default.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return noLock, nil // a copy, in which no replica has run
	}
	if err != nil {
		return nil, err
	}
	if err := shareLock(file.Fd()); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

// unlocked keeps a read-only Pebble from creating its own lock file.
type unlocked struct{ vfs.FS }

func (unlocked) Lock(string) (io.Closer, error) { return noLock, nil }
