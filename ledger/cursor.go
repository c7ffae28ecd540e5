package ledger

import (
	"errors"
	"io"
	"io/fs"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib/wire"
)

// isGone reports whether an error is one that pruning can cause.
func isGone(err error) bool {
	return !pebble.IsCorruptionError(err) && (errors.Is(err, pebble.ErrNotFound) || errors.Is(err, fs.ErrNotExist))
}

// A cursor reads a blob piece by piece. It holds nothing that Close waits for.
type cursor struct {
	ledger *Ledger
	stream *stream
	height uint64
	blob   *blob

	uncached bool // segments are read from the disk itself

	pieces []piece // not yet read or skipped
	offset int64   // of pieces[0] in the blob
	file   vfs.File
	buffer *wire.Buffer // what next returned last
}

func (l *Ledger) newCursor(s *stream, height uint64, b *blob) cursor {
	return cursor{ledger: l, stream: s, height: height, blob: b, pieces: b.pieces}
}

// readBlob fills dst, which has the blob's size.
func (l *Ledger) readBlob(s *stream, height uint64, b *blob, dst []byte) error {
	c := l.newCursor(s, height, b)
	defer c.close()
	for _, p := range b.pieces {
		if err := c.read(dst[:p.size]); err != nil {
			return err
		}
		dst = dst[p.size:]
	}
	return nil
}

// seek skips the pieces before the given transaction or ID, and returns its
// place in the next piece.
func (c *cursor) seek(item uint32) uint32 {
	for len(c.pieces) > 0 && item >= c.pieces[0].count {
		item -= c.pieces[0].count
		c.advance()
	}
	return item
}

func (c *cursor) advance() {
	c.offset, c.pieces = c.offset+int64(c.pieces[0].size), c.pieces[1:]
}

// next returns the next piece, valid until the following call.
func (c *cursor) next() ([]byte, error) {
	c.buffer.Release()
	c.buffer = wire.GetBuffer(int(c.pieces[0].size))
	return c.buffer.B, c.read(c.buffer.B)
}

// read fills dst with the next piece.
func (c *cursor) read(dst []byte) error {
	if err := c.ledger.enter(); err != nil {
		return err
	}
	defer c.ledger.leave()
	err := c.fetch(dst)
	if err == nil && checksum(dst) != c.pieces[0].crc {
		err = errChecksum
	}
	if err != nil {
		return c.ledger.explain(c.stream.what, c.height, err)
	}
	c.advance()
	return nil
}

func (c *cursor) fetch(dst []byte) error {
	if c.blob.inline {
		return c.ledger.get(c.stream.key(c.height), func(value []byte) error {
			if int64(len(value)) != c.blob.size() {
				return errMalformed
			}
			copy(dst, value[c.offset:])
			return nil
		})
	}
	if c.file == nil {
		file, err := c.stream.open(c.blob, c.uncached)
		if err != nil {
			return err
		}
		c.file = file
	}
	return readFull(c.file, dst, c.blob.at.Offset+c.offset)
}

// open opens the segment of a blob, for reading that blob.
func (s *stream) open(b *blob, uncached bool) (vfs.File, error) {
	if uncached {
		return s.folder.OpenUncached(b.at.Segment, b.at.Offset+b.size())
	}
	return s.folder.Open(b.at.Segment)
}

func (c *cursor) close() {
	c.buffer.Release()
	if c.file != nil {
		_ = c.file.Close() // only read from
	}
}

func readFull(file vfs.File, dst []byte, offset int64) error {
	n, err := file.ReadAt(dst, offset)
	switch {
	case n == len(dst):
		return nil
	case err == nil || errors.Is(err, io.EOF):
		return io.ErrUnexpectedEOF
	}
	return err
}
