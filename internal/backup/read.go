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
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
)

const fileBuffer = 1 << 20

// Progress hears how many of the transactions in question are done.
type Progress func(done, total uint64)

// Verify checks every block of a backup against a cluster's keys, and that none is
// missing. It writes nothing, and may run beside Run.
func Verify(ctx context.Context, dir string, cluster *config.Cluster, progress Progress) (Manifest, error) {
	m, err := readManifestOf(dir, cluster)
	if err != nil {
		return m, err
	}
	for _, err := range readAll(ctx, dir, cluster, m, progress) {
		if err != nil {
			return m, err
		}
	}
	return m, nil
}

// Restore verifies a backup into the missing ledger of a replica. If it fails or is
// cut short, the ledger is still missing.
func Restore(ctx context.Context, dir string, r *config.Replica, progress Progress) (Manifest, error) {
	c := r.Cluster
	m, err := readManifestOf(dir, c)
	if err != nil {
		return m, err
	}
	if held := m.Committed - m.FirstIndex; m.FirstIndex > 0 && held < uint64(c.DuplicateWindow) {
		return m, fmt.Errorf("%s starts at index %d and holds %d transactions, but a replica needs the last %d to know a duplicate: "+
			"let the backup grow, or start the replica with --rejoin", dir, m.FirstIndex, held, c.DuplicateWindow)
	}
	o := ledger.Options{Cluster: c.ID, Replica: r.Index, RetainBytes: int64(r.RetainMB) << 20, DuplicateWindow: uint64(c.DuplicateWindow)}
	err = ledger.Import(r.DataDir, o, readAll(ctx, dir, c, m, progress))
	if errors.Is(err, fs.ErrExist) {
		return m, fmt.Errorf("%s holds a ledger, which a restore never overwrites: move that folder away first", r.DataDir)
	}
	return m, err
}

func readManifestOf(dir string, cluster *config.Cluster) (Manifest, error) {
	m, err := ReadManifest(dir)
	if err != nil {
		return m, err
	}
	return m, m.checkCluster(dir, cluster.ID)
}

// readAll yields the verified blocks that a manifest counts. An error comes last.
func readAll(ctx context.Context, dir string, cluster *config.Cluster, m Manifest, progress Progress) iter.Seq2[*block.Block, error] {
	return func(yield func(*block.Block, error) bool) {
		read := Manifest{Format: m.Format, Cluster: m.Cluster}
		for next := m.FirstHeight; read.Height < m.Height; next = read.Height + 1 {
			for b, err := range readFile(dir, cluster, next, m.Height, &read) {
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
			yield(nil, damaged(filepath.Join(dir, manifestFile), errors.New("it does not describe the blocks beside it")))
		}
	}
}

// readFile yields the verified blocks of one file up to a height, at least one or
// else an error, and extends a manifest with each.
func readFile(dir string, cluster *config.Cluster, first, last uint64, read *Manifest) iter.Seq2[*block.Block, error] {
	return func(yield func(*block.Block, error) bool) {
		path := blocksPath(dir, first)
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
		for height := first; height <= last; height++ {
			b, err := readRecord(r, int64(cluster.N)*int64(cluster.MaxBatchBytes))
			if errors.Is(err, io.EOF) && height > first {
				return
			}
			if err == nil {
				err = verifyRecord(cluster, b)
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
