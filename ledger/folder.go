package ledger

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib/ledger/internal/anchor"
	"github.com/mibft/mib/ledger/internal/failstop"
	"github.com/mibft/mib/ledger/internal/segment"
)

const (
	// A folder stays in the first format until it takes part in a change of members.
	firstFormat   = 1
	membersFormat = 2
	formatVersion = membersFormat // the newest that can be read
	formatPrefix  = "mib ledger format "

	// The version is also outside Pebble, because a newer Pebble's files might
	// not open here, and must not be touched.
	formatFile    = "FORMAT"
	lockFile      = "LOCK"
	watermarkFile = "WATERMARK"
	storeDir      = "pebble"
	draftDir      = "pebble.new"
	bodiesDir     = "bodies"
	idsDir        = "ids"
	journalDir    = "journal"
)

// newLedger fills in defaults. It opens nothing.
func newLedger(dir string, o Options) (*Ledger, error) {
	if o.Replica < noReplica || o.Replica >= maxReplicas {
		return nil, fmt.Errorf("ledger: replica %d is not between -1 and %d", o.Replica, maxReplicas-1)
	}
	if o.RetainBytes < 0 || o.MemoryBytes < 0 {
		return nil, errors.New("ledger: RetainBytes and MemoryBytes cannot be negative")
	}
	if o.FS == nil || o.FS == vfs.Default {
		o.FS = anchor.Disk()
	}
	if o.Logger == nil {
		o.Logger = slog.New(slog.DiscardHandler)
	}
	if o.MemoryBytes == 0 {
		o.MemoryBytes = defaultMemory
	}
	o.MemoryBytes = max(o.MemoryBytes, minMemory)
	l := &Ledger{dir: dir, options: o, damage: damageLog{blocks: map[uint64]note{}}, salvager: salvager{tables: map[string][]byte{}}}
	l.guard = failstop.Wrap(segment.LogFS{FS: o.FS}, l.describeFailure)
	return l, nil
}

func (l *Ledger) path(name string) string { return l.guard.PathJoin(l.dir, name) }

func (l *Ledger) has(name string) (bool, error) {
	_, err := l.guard.Stat(l.path(name))
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	if err != nil {
		return false, fmt.Errorf("cannot read the data folder: %w", err)
	}
	return true, nil
}

func parseFormat(data []byte) (version uint64, err error) {
	number, ok := strings.CutPrefix(string(data), formatPrefix)
	number, _, _ = strings.Cut(number, "\n")
	version, err = strconv.ParseUint(strings.TrimSpace(number), 10, 64)
	if !ok || err != nil || version == 0 {
		return 0, errMalformed
	}
	return version, nil
}

// readStart returns up to limit bytes of one of the folder's files.
func (l *Ledger) readStart(name string, limit int64) ([]byte, error) {
	file, err := l.guard.Open(l.path(name))
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(file, limit))
	return data, errors.Join(err, file.Close())
}

func (l *Ledger) readFormat() (version uint64, err error) {
	data, err := l.readStart(formatFile, 256)
	if err == nil {
		version, err = parseFormat(data)
	}
	if err != nil {
		return 0, unreadable(l.path(formatFile), err)
	}
	return version, nil
}

// checkFormat refuses a folder that this program cannot read, without changing it.
func (l *Ledger) checkFormat() error {
	version, err := l.readFormat()
	if err != nil {
		return err
	}
	if version > formatVersion {
		return fmt.Errorf("%w: %s has format %d and this program reads format %d; upgrade mib",
			ErrNewerFormat, l.dir, version, formatVersion)
	}
	return nil
}

// Create makes an empty ledger in dir. It never overwrites one: the error then
// wraps fs.ErrExist. A Create that was cut short leaves no ledger.
func Create(dir string, o Options) error {
	return createWith(dir, o, func(l *Ledger) error { return l.fail(l.create()) })
}

// createWith has create make a ledger in a locked folder that holds none.
func createWith(dir string, o Options, create func(*Ledger) error) error {
	l, err := newLedger(dir, o)
	if err != nil {
		return err
	}
	if o.ReadOnly {
		return errReadOnly
	}
	if err := l.fail(l.guard.MkdirAll(dir, 0o700)); err != nil {
		return err
	}
	if err := l.lockFolder(); err != nil {
		return err
	}
	err = l.checkFolder()
	switch {
	case errors.Is(err, ErrMissing):
		err = create(l)
	case err == nil:
		err = fmt.Errorf("%s holds a ledger: %w; choose another folder", dir, fs.ErrExist)
	}
	return errors.Join(err, l.release())
}

// checkFolder returns nil if the folder holds a ledger of a known format.
func (l *Ledger) checkFolder() error {
	hasStore, err := l.has(storeDir)
	if err != nil {
		return err
	}
	if err := l.checkFormat(); hasStore || errors.Is(err, ErrNewerFormat) {
		return err
	}
	return fmt.Errorf("%w in %s: check the path and the mount; if the disk was lost, start once with --rejoin", ErrMissing, l.dir)
}

// create builds the store under another name, so that it appears atomically.
func (l *Ledger) create() error {
	disk := l.guard
	err := errors.Join(
		disk.RemoveAll(l.path(draftDir)),
		disk.RemoveAll(l.path(damagedFile)),
		disk.MkdirAll(l.path(bodiesDir), 0o700),
		disk.MkdirAll(l.path(idsDir), 0o700),
		disk.MkdirAll(l.path(journalDir), 0o700),
		l.writeFile(formatFile, fmt.Appendf(nil, "%s%d\n", formatPrefix, firstFormat)),
		l.writeFile(watermarkFile, appendWatermark(nil, 0, 0)),
	)
	if err == nil {
		err = l.createStore()
	}
	if err != nil {
		return err
	}
	return l.placeStore(l.path(draftDir))
}

// placeStore is the step that makes the folder a ledger.
func (l *Ledger) placeStore(draft string) error {
	return errors.Join(
		segment.SyncDir(l.guard, l.dir),
		l.guard.Rename(draft, l.path(storeDir)),
		segment.SyncDir(l.guard, l.dir),
		segment.SyncDir(l.guard, l.guard.PathDir(filepath.Clean(l.dir))),
	)
}

func (l *Ledger) writeFile(name string, data []byte) error {
	file, err := l.guard.Create(l.path(name), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	return errors.Join(err, file.Sync(), file.Close())
}

func (l *Ledger) createStore() error {
	db, err := pebble.Open(l.path(draftDir), l.storeOptions())
	if err != nil {
		return err
	}
	empty := view{State: State{FirstHeight: 1}, firstHeader: 1}
	b := &batch{inner: db.NewBatch()}
	l.putOwner(b)
	b.set(keyProgress, empty.appendProgress(nil))
	b.set(keyCommits, appendNumbers(nil, 0))
	err = l.commit(b, true)
	b.close()
	return errors.Join(err, db.Close())
}
