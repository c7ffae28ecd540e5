package backup

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"path/filepath"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
)

const fileBuffer = 1 << 20

// Progress hears how many of the transactions in question are done.
type Progress func(done, total uint64)

// Verify checks every block of a backup against a cluster's keys, and that none is
// missing. It writes nothing, and may run beside Run.
func Verify(ctx context.Context, dir string, cluster *config.Cluster, progress Progress) (Manifest, error) {
	b, err := open(dir, cluster)
	if err != nil {
		return b.Manifest, err
	}
	for _, err := range b.blocks(ctx, progress) {
		if err != nil {
			return b.Manifest, err
		}
	}
	return b.Manifest, nil
}

// Restore verifies a backup into the missing ledger of a replica. If it fails or is
// cut short, the ledger is still missing.
func Restore(ctx context.Context, dir string, r *config.Replica, progress Progress) (Manifest, error) {
	c := r.Cluster
	b, err := open(dir, c)
	m := b.Manifest
	if err != nil {
		return m, err
	}
	if held := m.Committed - m.FirstIndex; m.FirstIndex > 0 && held < uint64(c.DuplicateWindow) {
		return m, fmt.Errorf("%s starts at index %d and holds %d transactions, but a replica needs the last %d to know a duplicate: "+
			"let the backup grow, or start the replica with --rejoin", dir, m.FirstIndex, held, c.DuplicateWindow)
	}
	o := ledger.Options{
		Cluster: c.ID, Replica: r.Index, RetainBytes: int64(r.RetainMB) << 20, DuplicateWindow: uint64(c.DuplicateWindow),
		Overlap: uint64(b.chain.All()[m.Generation].Overlap),
	}
	err = ledger.Import(r.DataDir, o, b.generations, b.blocks(ctx, progress))
	if errors.Is(err, fs.ErrExist) {
		return m, fmt.Errorf("%s holds a ledger, which a restore never overwrites: move that folder away first", r.DataDir)
	}
	return m, err
}

// A folder is a backup whose manifest and generations have been checked.
type folder struct {
	Manifest
	dir         string
	generations [][]byte
	chain       membership.Chain
}

func open(dir string, cluster *config.Cluster) (f folder, err error) {
	f.dir = dir
	if f.Manifest, err = ReadManifest(dir); err == nil {
		err = f.checkCluster(dir, cluster.ID)
	}
	if err == nil {
		f.generations, f.chain, err = readGenerations(dir, cluster, f.Manifest)
	}
	return f, err
}

// blocks yields the verified blocks that the manifest counts. An error comes last.
func (f *folder) blocks(ctx context.Context, progress Progress) iter.Seq2[*block.Block, error] {
	return func(yield func(*block.Block, error) bool) {
		m := f.Manifest
		read := Manifest{Format: m.Format, Cluster: m.Cluster, Generation: m.Generation}
		for next := m.FirstHeight; read.Height < m.Height; next = read.Height + 1 {
			for b, err := range f.readFile(next, &read) {
				if err == nil {
					err = context.Cause(ctx)
				}
				if !yield(b, err) || err != nil {
					return
				}
				progress(read.Committed-read.FirstIndex, m.Committed-m.FirstIndex)
			}
		}
		if read != m {
			yield(nil, damaged(filepath.Join(f.dir, manifestFile), errors.New("it does not describe the blocks beside it")))
		}
	}
}

// readFile yields the verified blocks of one file that count, at least one or else
// an error, and extends a manifest with each.
func (f *folder) readFile(first uint64, read *Manifest) iter.Seq2[*block.Block, error] {
	return func(yield func(*block.Block, error) bool) {
		path := blocksPath(f.dir, first)
		file, err := os.Open(path)
		if errors.Is(err, fs.ErrNotExist) {
			err = damaged(path, fmt.Errorf("block %d is missing: this file is gone, or the one before is cut short", first))
		}
		if err != nil {
			yield(nil, err)
			return
		}
		defer func() { _ = file.Close() }() // only read from
		r := bufio.NewReaderSize(file, fileBuffer)
		for height := first; height <= f.Height; height++ {
			g := f.chain.At(height)
			b, err := readRecord(r, int64(g.N())*int64(g.MaxBatchBytes))
			if errors.Is(err, io.EOF) && height > first {
				return
			}
			if err == nil {
				err = verifyRecord(f.chain, b)
			}
			if err == nil && b.Header.Height != height {
				err = fmt.Errorf("block %d is in its place", b.Header.Height)
			}
			if err == nil {
				err = read.extend(&b.Header)
			}
			if err != nil {
				yield(nil, damaged(path, fmt.Errorf("block %d: %w", height, err)))
				return
			}
			if !yield(b, nil) {
				return
			}
		}
	}
}
