package ledger

import (
	"errors"
	"fmt"
	"strings"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// isBadSector reports whether a read failed as it does where the disk, or a file
// system with checksums, has lost the data.
func isBadSector(err error) bool {
	return errors.Is(err, syscall.EIO) || errors.Is(err, syscall.EBADMSG)
}

// damageFS makes Pebble take a bad sector in a table for corruption.
type damageFS struct{ vfs.FS }

func (d damageFS) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	file, err := d.FS.Open(name, options...)
	if err != nil || !strings.HasSuffix(name, ".sst") {
		return file, err
	}
	return tableFile{file}, nil
}

type tableFile struct{ vfs.File }

func (f tableFile) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.File.ReadAt(p, offset)
	if isBadSector(err) {
		err = fmt.Errorf("%w (%s)", pebble.ErrCorruption, err.Error())
	}
	return n, err
}
