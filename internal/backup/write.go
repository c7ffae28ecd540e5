package backup

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/durable"
	"github.com/mibft/mib/ledger/block"
)

// A file takes no further block once it has this many bytes.
const defaultFileSize = 64 << 20

// A writer adds to a backup. Its methods are safe for concurrent use.
type writer struct {
	dir      string
	fileSize int64
	lock     io.Closer

	fetching    sync.Mutex // comes before mu
	generations uint64     // those that have a file

	mu           sync.Mutex
	added, saved Manifest
	file         *os.File // nil until there is a block for it
	out          *bufio.Writer
	size         int64
	err          error // the first failed write, which is final
}

// openWriter makes a backup in a new or empty folder, or goes on with the one there.
func openWriter(dir string, cluster *config.Cluster) (w *writer, err error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot make the backup's folder: %w", err)
	}
	if err := refuseStrangers(dir); err != nil {
		return nil, err
	}
	w = &writer{dir: dir, fileSize: defaultFileSize, out: bufio.NewWriterSize(nil, fileBuffer)}
	if w.lock, err = vfs.Default.Lock(filepath.Join(dir, lockFile)); err != nil {
		return nil, fmt.Errorf("cannot lock %s (%w): check that it is writable, and that no other mib backup runs on it", dir, err)
	}
	if _, err = os.Stat(filepath.Join(dir, manifestFile)); errors.Is(err, fs.ErrNotExist) {
		empty := Manifest{Format: formatVersion, Cluster: cluster.ID}
		err = cmp.Or(durable.Replace(filepath.Join(dir, manifestFile), empty.encode(), 0o600), durable.SyncFolder(filepath.Dir(filepath.Clean(dir))))
	}
	if err == nil {
		err = w.resume(cluster)
	}
	if err == nil {
		err = durable.Replace(filepath.Join(dir, config.ClusterFile), cluster.TOML(), 0o600)
	}
	if err != nil {
		return nil, errors.Join(err, w.close())
	}
	return w, nil
}

// refuseStrangers keeps a mistyped folder from being written to.
func refuseStrangers(dir string) error {
	entries, err := os.ReadDir(dir)
	if err != nil || slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() == manifestFile }) {
		return err
	}
	for _, entry := range entries {
		if !slices.Contains([]string{lockFile, manifestFile + durable.DraftSuffix, "lost+found"}, entry.Name()) {
			return fmt.Errorf("%s holds %q but no %s: give an empty folder, or one that mib backup wrote", dir, entry.Name(), manifestFile)
		}
	}
	return nil
}

// resume verifies the last file, and only then drops what an interrupted run wrote
// beyond the manifest.
func (w *writer) resume(cluster *config.Cluster) error {
	held, err := open(w.dir, cluster)
	if err != nil {
		return err
	}
	w.saved, w.added, w.generations = held.Manifest, held.Manifest, held.Generation
	firsts, err := listFiles(w.dir)
	if err != nil {
		return err
	}
	counted, _ := slices.BinarySearch(firsts, w.saved.Height+1)
	if w.saved.Height > 0 {
		last := w.saved.FirstHeight
		if counted > 0 {
			last = firsts[counted-1]
		}
		if err := w.reopen(&held, last); err != nil {
			return err
		}
	}
	for _, first := range firsts[counted:] {
		err = errors.Join(err, os.Remove(blocksPath(w.dir, first)))
	}
	return err
}

func (w *writer) reopen(held *folder, first uint64) (err error) {
	read, path := Manifest{Cluster: w.saved.Cluster}, blocksPath(w.dir, first)
	for b, err := range held.readFile(first, &read) {
		if err != nil {
			return err
		}
		w.size += recordSize(b)
	}
	if read.Height != w.saved.Height || read.HeadHash != w.saved.HeadHash || read.Committed != w.saved.Committed {
		return damaged(path, fmt.Errorf("it ends at block %d, not with block %d as %s has it", read.Height, w.saved.Height, manifestFile))
	}
	if w.file, err = os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0); err != nil {
		return err
	}
	w.out.Reset(w.file)
	return w.file.Truncate(w.size)
}

// add appends a verified block, whose generation has been added. It counts once
// save has returned.
func (w *writer) add(b *block.Block, generation uint64) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	next := w.added
	next.Generation = max(next.Generation, generation)
	if err := next.extend(&b.Header); err != nil {
		return fmt.Errorf("the cluster's %w in %s, so the cluster has been restored from an older backup: "+
			"keep this folder, which proves the lost transactions, and back up to a new one", err, w.dir)
	}
	if w.err == nil && (w.file == nil || w.size >= w.fileSize) {
		w.fail(w.startFile(b.Header.Height))
	}
	for _, run := range append([][]byte{recordHead(b)}, b.Body...) {
		if w.err == nil {
			_, err := w.out.Write(run)
			w.fail(err)
		}
	}
	w.added, w.size = next, w.size+recordSize(b)
	return w.err
}

func (w *writer) startFile(first uint64) (err error) {
	if w.file != nil {
		if err := cmp.Or(w.out.Flush(), w.file.Sync(), w.file.Close()); err != nil {
			return err
		}
	}
	if w.file, err = os.OpenFile(blocksPath(w.dir, first), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600); err != nil {
		return err
	}
	w.out.Reset(w.file)
	w.size = 0
	return durable.SyncFolder(w.dir)
}

// save makes the added blocks part of the backup, and returns what it holds.
func (w *writer) save() (Manifest, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.err != nil || w.added == w.saved {
		return w.saved, w.err
	}
	if w.fail(cmp.Or(w.out.Flush(), w.file.Sync())); w.err == nil {
		w.fail(durable.Replace(filepath.Join(w.dir, manifestFile), w.added.encode(), 0o600))
	}
	if w.err == nil {
		w.saved = w.added
	}
	return w.saved, w.err
}

func (w *writer) fail(err error) {
	if err != nil && w.err == nil {
		w.err = fmt.Errorf("cannot write the backup (%w); it is whole up to block %d: make room or check the disk, and run again", err, w.saved.Height)
	}
}

// nextHeight is that of the block after the added ones.
func (w *writer) nextHeight() uint64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.added.Height + 1
}

// close does not save.
func (w *writer) close() error {
	if w.file != nil {
		_ = w.file.Close() // all that counts has been synced
	}
	return w.lock.Close()
}
