package segment

import (
	"github.com/cockroachdb/pebble/v2/vfs"
	"golang.org/x/sys/unix"
)

// Discard frees the room of all that lies before a position in its segment, if the
// file system can. Those bytes then read as zeros.
func (f Folder) Discard(before Position) {
	if _, err := f.FS.Stat(f.Path(before.Segment)); err != nil {
		return
	}
	file, err := f.FS.OpenReadWrite(f.Path(before.Segment), vfs.WriteCategoryUnspecified)
	if err != nil {
		return
	}
	// A second name belongs to a copy, which must stay whole.
	var stat unix.Stat_t
	if fd := file.Fd(); fd != vfs.InvalidFd && unix.Fstat(int(fd), &stat) == nil && stat.Nlink == 1 {
		_ = unix.Fallocate(int(fd), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 0, before.Offset)
	}
	_ = file.Close() // nothing was written
}
