package ledger

import (
	"hash/crc32"
	"sync"

	"github.com/mibft/mib/ledger/internal/segment"
)

const (
	// A larger batch goes to a segment. In Pebble it would fill the memtable
	// before its epoch ends, and be written again by a flush.
	maxInlineJournal = 64 << 10

	journalSegmentSize = 8 << 20
	// Overwriting a segment spares the file system's own journal a commit.
	spareJournalSegments = 2
)

// The journal stores one part for each epoch of each batch.
//
// A commit also deletes the parts of the epochs that have become stable. Doing
// so here rather than in Apply orders each delete after its write, and doing so
// key by key spares readers a pile of range tombstones.
type journal struct {
	mu      sync.Mutex
	commits uint64
	parts   map[uint64]uint64 // epoch → number of parts
	dropped uint64            // the epochs up to here are durably given up

	folder   segment.Folder
	writer   *segment.Writer
	segments map[uint64]uint64 // segment → the highest epoch in it
}

func (l *Ledger) commitJournal(drafts []draft, spill bool) error {
	j := &l.journal
	j.mu.Lock()
	defer j.mu.Unlock()
	if err := l.enterToWrite(); err != nil {
		return err
	}
	defer l.leave()
	// Pebble's log has this height already, so the sync below covers it.
	stable := l.view.Load().Stable
	b := l.newBatch()
	defer b.close()
	j.drop(b, stable)
	if spill && j.writer.Position().Offset >= journalSegmentSize {
		b.note(j.rotate())
	}
	for _, d := range drafts {
		if d.epoch <= stable {
			continue
		}
		key := journalKey(d.epoch, j.parts[d.epoch])
		j.parts[d.epoch]++
		if spill {
			b.set(key, j.spill(d).append(nil))
		} else {
			b.set(key, append([][]byte{{partInline}}, d.runs...)...)
		}
	}
	j.commits++
	b.set(keyCommits, appendNumbers(nil, j.commits))
	b.note(j.writer.Sync())
	if err := l.commit(b, true); err != nil {
		return err
	}
	j.dropped = stable
	l.mark.raise(0, j.commits)
	return l.Err()
}

// drop deletes the parts of the epochs up to stable.
func (j *journal) drop(b *batch, stable uint64) {
	for epoch, count := range j.parts {
		if epoch <= stable {
			for sequence := range count {
				b.deleteOnce(journalKey(epoch, sequence))
			}
			delete(j.parts, epoch)
		}
	}
}

func (j *journal) spill(d draft) spilledPart {
	p := spilledPart{at: j.writer.Position(), size: totalSize(d.runs)}
	for _, run := range d.runs {
		p.crc = crc32.Update(p.crc, castagnoli, run)
		j.writer.Append(run)
	}
	j.note(p.at.Segment, d.epoch)
	return p
}

func (j *journal) note(segment, epoch uint64) { j.segments[segment] = max(j.segments[segment], epoch) }

// freeSegment returns the lowest number that no open epoch has a part in.
func (j *journal) freeSegment() uint64 {
	var number uint64
	for j.segments[number] > j.dropped {
		number++
	}
	return number
}

// rotate moves on to a free segment, and removes those that a burst left over.
func (j *journal) rotate() error {
	next := j.freeSegment()
	j.writer.Switch(next)
	spares := 0
	for number, epoch := range j.segments {
		if number == next || epoch > j.dropped {
			continue
		}
		if spares++; spares > spareJournalSegments {
			delete(j.segments, number)
			if err := j.folder.FS.Remove(j.folder.Path(number)); err != nil {
				return err
			}
		}
	}
	return nil
}

// sweep removes the segments without an open epoch.
func (j *journal) sweep() error {
	return j.folder.Sweep(func(number uint64) bool { return j.segments[number] > j.dropped })
}

func (j *journal) close() error {
	if j.writer == nil {
		return nil
	}
	return j.writer.Close()
}
