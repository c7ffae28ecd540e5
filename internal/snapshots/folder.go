// Package snapshots is the running replica's side of application snapshots: the
// folder that holds them, and the passage between the goroutine that applies
// the log and the state machine in the core.
//
// A snapshot is two files. Its state file is synced and named first, and its
// manifest file then appears by a rename, so a crash leaves either a whole
// snapshot or litter that the next start removes. docs/formats.md has the layout.
package snapshots

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"slices"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib/internal/core/snapshot"
)

const (
	folderName = "snapshots"

	stateSuffix    = ".state"
	manifestSuffix = ".manifest"
	divergedSuffix = ".diverged"
	draftSuffix    = ".draft"

	ownDraft      = "own" + draftSuffix
	incomingDraft = "incoming" + draftSuffix
	manifestDraft = "manifest" + draftSuffix

	// A state is synced after each stretch of this size, so that the last sync
	// does not keep the disk from the ledger for long.
	syncStretch = 16 << 20
)

// Folder holds a replica's snapshots, and is the core's snapshot.Store. The ledger's lock covers it.
type Folder struct {
	fs  vfs.FS
	dir string
}

// NewFolder names the folder inside a replica's data folder. It opens nothing.
func NewFolder(disk vfs.FS, dataDir string) *Folder {
	return &Folder{disk, disk.PathJoin(dataDir, folderName)}
}

func (f *Folder) path(name string) string { return f.fs.PathJoin(f.dir, name) }

func fileName(m snapshot.Manifest, suffix string) string {
	return fmt.Sprintf("%020d-%x%s", m.Position, m.Root[:8], suffix)
}

// load creates the folder or clears its litter. It returns the whole snapshots
// in rising order, and the position of one set aside by MarkDiverged, or 0.
func (f *Folder) load(log *slog.Logger) (stored []snapshot.Stored, diverged uint64, err error) {
	if err := errors.Join(f.fs.MkdirAll(f.dir, 0o700), f.syncDir(f.fs.PathDir(f.dir))); err != nil {
		return nil, 0, err
	}
	names, err := f.fs.List(f.dir)
	if err != nil {
		return nil, 0, err
	}
	slices.Sort(names)
	whole := map[string]bool{}
	for _, name := range names {
		switch {
		case strings.HasSuffix(name, divergedSuffix):
			digits, _, _ := strings.Cut(name, "-")
			position, _ := strconv.ParseUint(digits, 10, 64)
			diverged = cmp.Or(position, 1) // a mark counts whatever became of its name
		case strings.HasSuffix(name, manifestSuffix):
			s, err := f.loadOne(name)
			if errors.Is(err, snapshot.ErrDamaged) {
				log.Warn("dropping a stored snapshot", "file", f.path(name), "cause", err)
				continue
			} else if err != nil {
				return nil, 0, fmt.Errorf("%s: %w", f.path(name), err)
			}
			stored, whole[name], whole[fileName(s.Manifest, stateSuffix)] = append(stored, s), true, true
		}
	}
	litter := slices.DeleteFunc(names, func(name string) bool { return whole[name] })
	return stored, diverged, f.removeEnding(litter, manifestSuffix, stateSuffix, draftSuffix)
}

func (f *Folder) loadOne(name string) (snapshot.Stored, error) {
	s, err := f.readManifest(name)
	if err != nil {
		return s, err
	}
	info, err := f.fs.Stat(f.path(fileName(s.Manifest, stateSuffix)))
	if err == nil && (uint64(info.Size()) != s.Size || name != fileName(s.Manifest, manifestSuffix)) {
		return s, fmt.Errorf("its name or the size of its state is %w", snapshot.ErrDamaged)
	}
	return s, asDamage(err)
}

// asDamage marks the errors of a file that is gone or cut short.
func asDamage(err error) error {
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("the snapshot is %w: %w", snapshot.ErrDamaged, err)
	}
	return err
}

// Read implements snapshot.Store.
func (f *Folder) Read(m snapshot.Manifest, offset int64, data []byte) error {
	file, err := f.fs.Open(f.path(fileName(m, stateSuffix)))
	if err != nil {
		return asDamage(err)
	}
	_, err = io.ReadFull(io.NewSectionReader(file, offset, int64(len(data))), data)
	return errors.Join(asDamage(err), file.Close())
}

// Save implements snapshot.Store.
func (f *Folder) Save(s snapshot.Stored) error {
	file, err := f.fs.Create(f.path(manifestDraft), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	if _, err := file.Write(appendManifestFile(nil, s)); err != nil {
		return errors.Join(err, file.Close())
	}
	return f.publish(file, manifestDraft, fileName(s.Manifest, manifestSuffix))
}

// publish closes a draft and gives it its name for good.
func (f *Folder) publish(file vfs.File, draft, name string) error {
	if err := errors.Join(file.Sync(), file.Close()); err != nil {
		return err
	}
	return f.rename(draft, name)
}

func (f *Folder) rename(from, to string) error {
	if err := f.fs.Rename(f.path(from), f.path(to)); err != nil {
		return err
	}
	return f.syncDir(f.dir)
}

func (f *Folder) syncDir(path string) error {
	dir, err := f.fs.OpenDir(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// Remove implements snapshot.Store.
func (f *Folder) Remove(m snapshot.Manifest) error {
	return errors.Join(f.remove(fileName(m, manifestSuffix)), f.remove(fileName(m, stateSuffix)))
}

func (f *Folder) remove(name string) error {
	if err := f.fs.Remove(f.path(name)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (f *Folder) removeEnding(names []string, suffixes ...string) (err error) {
	for _, name := range names {
		if slices.ContainsFunc(suffixes, func(suffix string) bool { return strings.HasSuffix(name, suffix) }) {
			err = errors.Join(err, f.remove(name))
		}
	}
	return err
}

// Receive implements snapshot.Store.
func (f *Folder) Receive(offset int64, data []byte) error {
	file, err := f.fs.OpenReadWrite(f.path(incomingDraft), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	if _, err = file.WriteAt(data, offset); err == nil && offset > 0 && offset%syncStretch == 0 {
		err = file.SyncData()
	}
	return errors.Join(err, file.Close())
}

// Adopt implements snapshot.Store.
func (f *Folder) Adopt(draft snapshot.Draft, m snapshot.Manifest) error {
	name := [...]string{snapshot.Own: ownDraft, snapshot.Incoming: incomingDraft}[draft]
	file, err := f.fs.OpenReadWrite(f.path(name), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	return f.publish(file, name, fileName(m, stateSuffix))
}

// Discard implements snapshot.Store.
func (f *Folder) Discard() error { return f.remove(incomingDraft) }

// MarkDiverged implements snapshot.Store.
func (f *Folder) MarkDiverged(m snapshot.Manifest) error {
	return f.rename(fileName(m, stateSuffix), fileName(m, divergedSuffix))
}

// ClearDiverged implements snapshot.Store.
func (f *Folder) ClearDiverged() error {
	names, err := f.fs.List(f.dir)
	if err != nil {
		return err
	}
	return errors.Join(f.removeEnding(names, divergedSuffix), f.syncDir(f.dir))
}
