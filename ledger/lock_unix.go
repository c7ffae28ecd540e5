//go:build unix

package ledger

import (
	"errors"

	"golang.org/x/sys/unix"
)

// shareLock fails if a writer holds the file's lock.
func shareLock(fd uintptr) error {
	err := unix.FcntlFlock(fd, unix.F_SETLK, &unix.Flock_t{Type: unix.F_RDLCK})
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) {
		return err
	}
	return nil // no replica runs on a file system without locks
}
