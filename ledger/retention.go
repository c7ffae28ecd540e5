package ledger

import (
	"errors"

	"github.com/mibft/mib/ledger/internal/segment"
)

const (
	// RetainBytes is spent in steps. Two are slack for a partly pruned segment
	// of each stream. Pruning frees at least one, and aims for two, which keeps
	// range tombstones rare.
	retentionSteps = 16
	// maxPruneBlocks bounds the pause of one Apply; the next carries on.
	maxPruneBlocks = 4096
)

// prune drops the oldest blocks once the ledger nears RetainBytes.
func (l *Ledger) prune() error {
	v := l.view.Load()
	if target := l.pruneTarget(v); target > v.FirstHeight {
		return l.pruneTowards(target)
	}
	return nil
}

// pruneTarget returns the oldest block to keep. It is FirstHeight unless pruning
// is due and worth a step.
func (l *Ledger) pruneTarget(v *view) uint64 {
	closed := min(v.Stable, v.Certified)
	from, limit := v.FirstHeight, min(closed+1-min(closed, l.members.overlap), v.Head.Height)
	if l.options.RetainBytes == 0 || from >= limit {
		return from
	}
	// The footprint from a height on. Damaged blocks at the start count for nothing.
	tail := func(height uint64) uint64 {
		e, err := l.intactEntryFrom(height, v.Head.Height)
		if err != nil {
			return 0
		}
		return v.stored - e.before
	}
	step := uint64(l.options.RetainBytes) / retentionSteps
	if held := tail(from); held <= (retentionSteps-2)*step || held-tail(limit) < step {
		return from
	}
	for from < limit {
		if middle := from + (limit-from)/2; tail(middle) > (retentionSteps-4)*step {
			from = middle + 1
		} else {
			limit = middle
		}
	}
	return from
}

// intactEntryFrom returns the first readable entry from one height up to another.
// Pruning passes over damage, which no peer may be able to repair any more.
func (l *Ledger) intactEntryFrom(height, last uint64) (entry, error) {
	for ; ; height++ {
		if e, err := l.readEntry(height); err == nil || height >= last {
			return e, err
		}
	}
}

// pruneTowards drops up to maxPruneBlocks of the blocks below target.
func (l *Ledger) pruneTowards(target uint64) error {
	old := l.view.Load()
	next, err := l.prunedView(old, min(target, old.FirstHeight+maxPruneBlocks))
	if err != nil {
		return err
	}
	b := l.newBatch()
	defer b.close()
	for height := old.FirstHeight; height < next.FirstHeight; height++ {
		// The duplicate window has no use for empty blocks, and no bound on them.
		if e, err := l.readEntry(height); err == nil && e.header.Count == 0 {
			b.delete(blockKey(height, partEntry))
			b.delete(blockKey(height, partCertificate))
		}
	}
	b.deleteRange(bodyKey(old.FirstHeight), bodyKey(next.FirstHeight))
	if next.firstHeader > old.firstHeader {
		oldest, err := l.readEntry(next.firstHeader)
		b.note(err)
		b.deleteRange(blockKey(old.firstHeader, 0), blockKey(next.firstHeader, 0))
		b.deleteRange(indexKey(0), indexKey(oldest.header.FirstIndex))
	}
	b.set(keyProgress, next.appendProgress(nil))
	l.publish(next) // first, so that a reader who finds data gone learns why
	l.damage.forgetPruned(old, &next)
	if err := l.commit(b, true); err != nil {
		return err
	}
	return l.sweepStreams(l.bodies.writer.Position().Segment, l.ids.writer.Position().Segment)
}

// prunedView returns v without the bodies below a height, and without what is
// left of the blocks that lie before both that height and the duplicate window.
func (l *Ledger) prunedView(v *view, height uint64) (view, error) {
	next := *v
	e, err := l.intactEntryFrom(height, v.Head.Height)
	if err != nil {
		return next, unreadable("the blocks to prune", err)
	}
	next.FirstHeight, next.FirstIndex = e.header.Height, e.header.FirstIndex
	end := l.certifiedEnd(v) // a checkpoint needs the window of a certified block
	if start := max(end-min(end, l.options.DuplicateWindow), l.firstID(v)); start < next.FirstIndex {
		// If a damaged record hides the block, all headers stay until the next time.
		if e, err = l.readEntryFrom(start); err != nil || e.header.FirstIndex > start {
			return next, nil
		}
	}
	next.firstHeader = max(next.firstHeader, e.header.Height)
	return next, nil
}

// sweepStreams removes the segments before the oldest retained blobs and after
// the given last ones. A damaged entry counts as lying in the first segment.
func (l *Ledger) sweepStreams(lastBodies, lastIDs uint64) error {
	var oldestBody, oldestIDs entry
	if v := l.view.Load(); v.FirstHeight > 1 {
		oldestBody, _ = l.readEntry(v.FirstHeight)
		oldestIDs, _ = l.readEntry(v.firstHeader)
	}
	return errors.Join(l.bodies.sweep(oldestBody.body.at, lastBodies), l.ids.sweep(oldestIDs.ids.at, lastIDs))
}

func (s *stream) sweep(first segment.Position, last uint64) error {
	// A segment from the time of a larger limit may dwarf the present one.
	if first.Offset > s.segmentSize {
		s.folder.Discard(first)
	}
	return s.folder.Sweep(func(number uint64) bool { return first.Segment <= number && number <= last })
}
