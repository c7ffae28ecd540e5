package snapshots

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/internal/core/snapshot"
)

// A chunker writes a stream to a file in chunks, and hashes each.
type chunker struct {
	ctx    context.Context
	file   vfs.File
	chunk  []byte // its capacity is the size of a chunk
	leaves []merkle.Hash
	size   uint64
	err    error // kept, since an application may overlook it
}

func (c *chunker) Write(data []byte) (written int, err error) {
	c.err = cmp.Or(c.err, c.ctx.Err())
	for c.err == nil && written < len(data) {
		count := min(len(data)-written, cap(c.chunk)-len(c.chunk))
		c.chunk, written = append(c.chunk, data[written:written+count]...), written+count
		if len(c.chunk) == cap(c.chunk) {
			c.err = c.flush()
		}
	}
	return written, c.err
}

func (c *chunker) flush() error {
	if len(c.chunk) == 0 {
		return nil
	}
	if len(c.leaves) == snapshot.MaxChunks {
		return fmt.Errorf("the state is larger than the limit of %d GiB", c.size>>30)
	}
	c.leaves, c.size = append(c.leaves, merkle.Leaf(c.chunk)), c.size+uint64(len(c.chunk))
	_, err := c.file.Write(c.chunk)
	if c.chunk = c.chunk[:0]; err == nil && c.size%syncStretch == 0 {
		err = c.file.SyncData()
	}
	return err
}

// write makes what save writes the own draft. It returns m with its size
// and root filled in, and the hashes of the chunks. Calls must not overlap.
func (f *Folder) write(ctx context.Context, m snapshot.Manifest, save func(io.Writer) error) (snapshot.Manifest, []merkle.Hash, error) {
	file, err := f.fs.Create(f.path(ownDraft), vfs.WriteCategoryUnspecified)
	if err != nil {
		return m, nil, err
	}
	c := &chunker{ctx: ctx, file: file, chunk: make([]byte, 0, m.ChunkSize)}
	if err = save(c); c.err != nil {
		err = c.err
	} else if err == nil {
		err = c.flush()
	}
	m.Size, m.Root = c.size, merkle.Root(c.leaves)
	if err = errors.Join(err, file.Close()); err != nil {
		return m, nil, errors.Join(err, f.remove(ownDraft))
	}
	return m, c.leaves, nil
}

// A stateReader reads a stored state, and gives out no chunk before it has checked it.
type stateReader struct {
	snapshot.Stored
	ctx      context.Context
	file     vfs.File
	next     int // chunk
	chunk    []byte
	unread   []byte
	err      error // kept, since an application may overlook it
	progress *atomic.Uint64
}

// open holds on to a state, which can then be read even if the snapshot is dropped.
func (f *Folder) open(ctx context.Context, m snapshot.Manifest) (*stateReader, error) {
	s, err := f.readManifest(fileName(m, manifestSuffix))
	if err != nil {
		return nil, err
	}
	if s.Manifest != m {
		return nil, fmt.Errorf("its manifest is %w", snapshot.ErrDamaged)
	}
	file, err := f.fs.Open(f.path(fileName(m, stateSuffix)))
	if err != nil {
		return nil, asDamage(err)
	}
	return &stateReader{Stored: s, ctx: ctx, file: file, chunk: make([]byte, m.ChunkSize), progress: new(atomic.Uint64)}, nil
}

func (r *stateReader) Read(data []byte) (int, error) {
	if len(r.unread) == 0 && r.err == nil {
		r.err = r.fill()
	}
	if r.err != nil {
		return 0, r.err
	}
	count := copy(data, r.unread)
	r.unread = r.unread[count:]
	return count, nil
}

func (r *stateReader) fill() error {
	if r.next == len(r.Leaves) {
		return io.EOF
	}
	if err := r.ctx.Err(); err != nil {
		return err
	}
	offset, size := r.Extent(r.next)
	chunk := r.chunk[:size]
	if count, err := r.file.ReadAt(chunk, offset); count < size {
		// Not wrapped, or the application would take a short file for the end of the state.
		return fmt.Errorf("chunk %d is %w: %s", r.next, snapshot.ErrDamaged, err.Error())
	}
	if merkle.Leaf(chunk) != r.Leaves[r.next] {
		return fmt.Errorf("chunk %d is %w", r.next, snapshot.ErrDamaged)
	}
	r.next, r.unread = r.next+1, chunk
	r.progress.Add(uint64(size))
	return nil
}

// check reads the whole state and goes back to its start.
func (r *stateReader) check() error {
	_, err := io.Copy(io.Discard, r)
	r.next, r.err = 0, nil
	return err
}
