// Package segment writes bulk data once, to a folder of numbered files.
//
// A segment has no structure of its own. Whoever writes to it keeps positions,
// sizes and checksums elsewhere, and only after Sync; bytes that nothing points
// at are garbage. Each Sync pads to a page, so a torn write cannot reach data
// that an earlier Sync covered.
package segment

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	pageSize = 4096
	suffix   = ".seg"
)

// Position is a place in a folder of segments.
type Position struct {
	Segment uint64
	Offset  int64
}

// Padded returns size rounded up to a page, as Sync does.
func Padded(size int64) int64 { return (size + pageSize - 1) &^ (pageSize - 1) }

// Folder is a directory of segments.
type Folder struct {
	FS  vfs.FS
	Dir string
}

// Path returns the name of a segment's file.
func (f Folder) Path(segment uint64) string {
	return f.FS.PathJoin(f.Dir, fmt.Sprintf("%010d%s", segment, suffix))
}

// Open opens a segment for reading.
func (f Folder) Open(segment uint64) (vfs.File, error) { return f.FS.Open(f.Path(segment)) }

// Sweep removes the segments that keep rejects.
func (f Folder) Sweep(keep func(segment uint64) bool) error {
	names, err := f.FS.List(f.Dir)
	if err != nil {
		return err
	}
	for _, name := range names {
		segment, err := strconv.ParseUint(strings.TrimSuffix(name, suffix), 10, 64)
		if err != nil || !strings.HasSuffix(name, suffix) || keep(segment) {
			continue
		}
		if err := f.FS.Remove(f.FS.PathJoin(f.Dir, name)); err != nil {
			return err
		}
	}
	return nil
}

// SyncDir makes the names in a directory durable.
func SyncDir(fs vfs.FS, dir string) error {
	d, err := fs.OpenDir(dir)
	if err != nil {
		return err
	}
	return errors.Join(d.Sync(), d.Close())
}
