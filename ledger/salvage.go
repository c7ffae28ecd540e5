package ledger

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"github.com/mibft/mib/ledger/internal/segment"
	"github.com/mibft/mib/ledger/internal/table"
)

// Pebble can neither read nor compact past a damaged block of a table, and has no
// way to drop one. So the table is rewritten without it. The records that go are
// then missing, which is damage that a peer's copy repairs.
type salvager struct {
	running sync.Mutex

	mu      sync.Mutex
	enabled bool
	tables  map[string][]byte // path → the table's last key
}

const salvageSuffix = ".salvaged"

// noteTable is called from within Pebble, so it must not wait for the ledger.
func (l *Ledger) noteTable(info pebble.DataCorruptionInfo) {
	s := &l.salvager
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, known := s.tables[info.Path]; !known && s.enabled {
		s.tables[info.Path] = info.Bounds.End.Key
		go l.salvage()
	}
}

// salvaging reports whether an error is one that salvage will deal with.
func (l *Ledger) salvaging(err error) bool {
	info := pebble.ExtractDataCorruptionInfo(err)
	if info != nil {
		l.noteTable(*info)
	}
	return info != nil && l.salvager.enabled
}

func (s *salvager) next() (path string, last []byte, found bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for path, last := range s.tables {
		return path, last, true
	}
	return "", nil, false
}

func (s *salvager) done(path string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.tables, path)
}

// salvage rewrites the tables that are known to be damaged, and notes the blocks
// that have lost a record. A table that cannot be saved stops the ledger.
func (l *Ledger) salvage() {
	s := &l.salvager
	s.running.Lock()
	defer s.running.Unlock()
	for path, last, found := s.next(); found; path, last, found = s.next() {
		loss, err := l.replaceTable(path, last)
		s.done(path)
		if err != nil {
			return
		}
		l.options.Logger.Warn("rewrote a damaged table of the store; check the disk", "file", path)
		first, end := l.heightsOf(loss)
		for height := first; height < end; height++ {
			if _, err := l.check(height, inPebble); errors.Is(err, ErrClosed) {
				return
			}
		}
	}
}

// heightsOf returns a range of blocks that includes all with a lost record.
func (l *Ledger) heightsOf(loss table.Loss) (first, end uint64) {
	v := l.view.Load()
	first, end = v.firstHeader, v.Head.Height+1
	if len(loss.After) > 8 && len(loss.Before) > 8 && loss.After[0] == loss.Before[0] && loss.After[0] != prefixIndex {
		var low, high uint64
		_, _ = parseNumbers(loss.After[1:9], &low), parseNumbers(loss.Before[1:9], &high) // the lengths are right
		return max(first+1, low) - 1, min(end, high+1)
	}
	return first, end
}

// replaceTable holds up all readers and writers while it works.
func (l *Ledger) replaceTable(path string, last []byte) (loss table.Loss, err error) {
	l.use.Lock()
	defer l.use.Unlock()
	if l.closed || l.Err() != nil {
		return loss, ErrClosed
	}
	// Only closing Pebble makes it forget the file, and its blocks in the cache.
	db := l.db
	if l.db = nil; l.fail(db.Close()) != nil {
		return loss, l.Err()
	}
	if _, err := l.guard.Stat(path); !errors.Is(err, fs.ErrNotExist) { // or it has been dropped since
		if loss, err = l.rewriteTable(path, last); err != nil {
			return loss, l.fail(corrupt(path, err))
		}
	}
	return loss, l.fail(l.openStore(false))
}

func (l *Ledger) rewriteTable(path string, last []byte) (table.Loss, error) {
	draft := l.path(storeDir + salvageSuffix)
	loss, err := table.Salvage(damageFS{l.guard}, path, draft, l.storeOptions())
	if err != nil {
		return loss, errors.Join(err, l.guard.RemoveAll(draft))
	}
	if loss.Before != nil {
		last = loss.Before
	}
	// No peer has a copy of the journal, or of what comes after it.
	if loss.Any && (len(last) == 0 || last[0] >= prefixJournal) {
		return loss, errors.Join(fmt.Errorf("the journal may be hit: %w", errChecksum), l.guard.Remove(draft))
	}
	return loss, errors.Join(l.guard.Rename(draft, path), segment.SyncDir(l.guard, l.path(storeDir)))
}
