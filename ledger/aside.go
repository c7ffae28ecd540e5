package ledger

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib/ledger/internal/segment"
)

const (
	// damagedFile marks a store that opens, but stopped at damage beyond repair.
	damagedFile = "DAMAGED"
	asidePrefix = "damaged-"
)

// describeFailure words the ledger's first failure, and marks a damaged folder.
func (l *Ledger) describeFailure(cause error) error {
	if err := l.adrift(cause); err != nil {
		return err
	}
	err := stopped(l.dir, cause)
	if errors.Is(err, ErrCorrupt) && !l.options.ReadOnly {
		// Without the mark, the next run merely meets the damage again.
		if file, err := l.options.FS.Create(l.path(damagedFile), vfs.WriteCategoryUnspecified); err == nil {
			_ = file.Close()
		}
	}
	return err
}

func (l *Ledger) refuseIfMarked() error {
	marked, err := l.has(damagedFile)
	if marked && !l.options.ReadOnly {
		return corrupt(l.dir, errors.New("an earlier run stopped at damage that no peer can repair"))
	}
	return err
}

// SetAside moves a ledger that is not open out of the way, so that Create can make
// a new one in dir, and returns where it went. That is beside dir, or inside it if
// dir is a link or a mount point or its parent is read-only. Nothing is deleted.
func SetAside(dir string) (aside string, err error) {
	dir = filepath.Clean(dir)
	l, err := newLedger(dir, Options{})
	if err == nil {
		err = l.lockFolder()
	}
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, l.release()) }()
	name := asidePrefix + time.Now().UTC().Format("20060102-150405.000")
	if info, err := os.Lstat(dir); err == nil && info.IsDir() && os.Rename(dir, dir+"."+name) == nil {
		return dir + "." + name, segment.SyncDir(vfs.Default, filepath.Dir(dir))
	}
	aside = filepath.Join(dir, name)
	if err := moveInto(aside, dir); err != nil {
		return "", fmt.Errorf("cannot set the damaged ledger aside: %w; move the contents of %s away yourself", err, dir)
	}
	return aside, nil
}

func moveInto(aside, dir string) error {
	entries, err := os.ReadDir(dir)
	if err == nil {
		err = os.Mkdir(aside, 0o700)
	}
	// The store goes first, since a folder without it holds no ledger.
	if err == nil {
		err = os.Rename(filepath.Join(dir, storeDir), filepath.Join(aside, storeDir))
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, entry := range entries {
		name := entry.Name()
		if slices.Contains([]string{storeDir, lockFile, "lost+found"}, name) || strings.HasPrefix(name, asidePrefix) {
			continue
		}
		if err := os.Rename(filepath.Join(dir, name), filepath.Join(aside, name)); err != nil {
			return err
		}
	}
	return errors.Join(segment.SyncDir(vfs.Default, aside), segment.SyncDir(vfs.Default, dir))
}
