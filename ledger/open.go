package ledger

import (
	"cmp"
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/ledger/internal/segment"
)

// Open opens the ledger that Create made in dir, and recovers it from a crash.
// It reads the newest block's entry and the journal's keys, never the chain,
// and prunes whatever exceeds RetainBytes, even if the disk is full.
func Open(dir string, o Options) (*Ledger, error) {
	l, err := openAsItIs(dir, o)
	if err != nil || !o.Adopt || o.ReadOnly {
		return l, err
	}
	if err := cmp.Or(l.adopt(), l.Close()); err != nil {
		return nil, err
	}
	return openAsItIs(dir, o)
}

func openAsItIs(dir string, o Options) (*Ledger, error) {
	l, err := newLedger(dir, o)
	if err != nil {
		return nil, err
	}
	if err := l.checkFolder(); err != nil {
		return nil, err
	}
	if err := l.lockFolder(); err != nil {
		return nil, err
	}
	l.use.Lock() // a salvage waits until the ledger is open
	defer l.use.Unlock()
	l.salvager.enabled = !o.ReadOnly
	if err = l.refuseIfMarked(); err == nil && !o.ReadOnly {
		err = l.trim()
	}
	if err == nil {
		err = l.load()
	}
	if failure := l.Err(); failure != nil {
		err = failure // any other error may merely follow from it
	}
	if err != nil {
		l.closed = true
		_ = l.release()
		return nil, err
	}
	return l, nil
}

func (l *Ledger) load() error {
	trimming, err := l.trimMark()
	if err != nil {
		return err
	}
	if err := l.openStore(trimming > 0); err != nil {
		return err
	}
	foreign, err := l.checkOwner()
	if err == nil {
		err = l.loadMembers()
	}
	if err != nil {
		return err
	}
	head, err := l.loadView()
	if err != nil {
		return err
	}
	if err := l.loadJournal(); err != nil {
		return unreadable("the journal in "+l.dir, err)
	}
	if err := l.openWatermark(head.header.Height, l.journal.commits); err != nil {
		return err
	}
	l.openStreams(&head)
	if l.options.ReadOnly {
		return l.hideBelow(trimming)
	}
	if !foreign {
		l.guard.Fail(l.refreshOwner())
	}
	return l.fail(l.sweep(&head))
}

func (l *Ledger) openStore(trimming bool) (err error) {
	options := l.storeOptions()
	options.ErrorIfNotExists = true
	if l.options.ReadOnly {
		options.ReadOnly, options.FS = true, unlocked{options.FS}
	}
	// A trim has emptied tables, which nothing may read.
	options.DisableConsistencyCheck, options.DisableTableStats, options.DisableAutomaticCompactions = trimming, trimming, trimming
	if l.db, err = pebble.Open(l.path(storeDir), options); err != nil {
		return unreadable(l.path(storeDir), err)
	}
	return nil
}

// loadView restores the view and returns the newest entry.
func (l *Ledger) loadView() (head entry, err error) {
	var v view
	err = l.get(keyProgress, func(value []byte) (err error) {
		v, err = parseProgress(value)
		return err
	})
	head.header = block.Genesis(l.options.Cluster)
	if err == nil && v.Head.Height > 0 {
		head, err = l.readEntry(v.Head.Height)
	}
	if err != nil {
		return entry{}, unreadable("the head of "+l.dir, err)
	}
	v.Head, v.changed = head.header, make(chan struct{})
	l.view.Store(&v)
	return head, nil
}

func (l *Ledger) openStreams(head *entry) {
	size := int64(maxSegmentSize)
	if l.options.RetainBytes > 0 {
		size = min(max(l.options.RetainBytes/retentionSteps, minSegmentSize), maxSegmentSize)
	}
	l.bodies = stream{what: bodyPart, key: bodyKey, folder: l.segments(bodiesDir), segmentSize: size}
	l.ids = stream{what: idsPart, key: idsKey, folder: l.segments(idsDir), segmentSize: size}
	// Writing goes on after the last committed blob, over any torn tail. If that
	// segment is short or gone, its blocks are damaged like any others.
	l.bodies.writer = segment.NewWriter(l.bodies.folder, head.body.end())
	l.ids.writer = segment.NewWriter(l.ids.folder, head.ids.end())
}

// segments bypasses the guard: segment writers report their own errors.
func (l *Ledger) segments(name string) segment.Folder {
	return segment.Folder{FS: l.options.FS, Dir: l.path(name)}
}

// sweep removes the segments that a crash left unreferenced. It also restores
// empty folders, which some ways of copying leave out.
func (l *Ledger) sweep(head *entry) error {
	for _, name := range []string{bodiesDir, idsDir, journalDir} {
		if err := l.fail(l.guard.MkdirAll(l.path(name), 0o700)); err != nil {
			return err
		}
	}
	if err := l.fail(segment.SyncDir(l.guard, l.dir)); err != nil {
		return err
	}
	return errors.Join(l.sweepStreams(head.body.at.Segment, head.ids.at.Segment), l.journal.sweep())
}
