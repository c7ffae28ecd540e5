package ledger

import (
	"errors"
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
	if l.options.RetainBytes == 0 {
		return nil
	}
	old := l.view.Load()
	b := l.newBatch()
	defer b.close()
	next := *old
	err := l.pruneBodies(b, &next)
	if err == nil && next.FirstHeight > old.FirstHeight {
		err = l.pruneHeaders(b, &next)
	}
	if err != nil {
		return unreadable("the blocks to prune", err)
	}
	if next.FirstHeight == old.FirstHeight {
		return nil
	}
	b.set(keyProgress, next.appendProgress(nil))
	l.publish(next) // first, so that a reader who finds data gone learns why
	if err := l.commit(b, true); err != nil {
		return err
	}
	return l.sweepStreams(l.bodies.writer.Position().Segment, l.ids.writer.Position().Segment)
}

// pruneBodies advances FirstHeight, if that is due and worth a step.
func (l *Ledger) pruneBodies(b *batch, next *view) error {
	step := uint64(l.options.RetainBytes) / retentionSteps
	from, limit := next.FirstHeight, min(next.Stable+1, next.Certified+1, next.Head.Height)
	if from >= limit {
		return nil
	}
	e, err := l.readEntry(from)
	if err != nil || next.stored-e.before <= (retentionSteps-2)*step {
		return err
	}
	if kept, err := l.readEntry(limit); err != nil || kept.before-e.before < step {
		return err
	}
	limit = min(limit, from+maxPruneBlocks)
	for e.header.Height < limit && next.stored-e.before > (retentionSteps-4)*step {
		// The duplicate window has no use for empty blocks, and no bound on them.
		if e.header.Count == 0 {
			b.delete(blockKey(e.header.Height, partEntry))
			b.delete(blockKey(e.header.Height, partCertificate))
		}
		if e, err = l.readEntry(e.header.Height + 1); err != nil {
			return err
		}
	}
	next.FirstHeight, next.FirstIndex = e.header.Height, e.header.FirstIndex
	b.deleteRange(bodyKey(from), bodyKey(next.FirstHeight))
	return nil
}

// pruneHeaders drops what is left of the blocks that have no body any more and
// lie before the duplicate window.
func (l *Ledger) pruneHeaders(b *batch, next *view) error {
	end := next.Head.End()
	height, index := next.FirstHeight, next.FirstIndex
	if start := end - min(end, l.options.DuplicateWindow); start < index {
		// If the window has grown since the last pruning, this is the oldest left.
		e, err := l.readEntryFrom(start)
		if err != nil {
			return err
		}
		height, index = e.header.Height, e.header.FirstIndex
	}
	if height > next.firstHeader {
		b.deleteRange(blockKey(next.firstHeader, 0), blockKey(height, 0))
		b.deleteRange(indexKey(0), indexKey(index))
		next.firstHeader = height
	}
	return nil
}

// sweepStreams removes the segments before the oldest retained blobs and after
// the given last ones.
func (l *Ledger) sweepStreams(lastBodies, lastIDs uint64) error {
	var firstBodies, firstIDs uint64
	if v := l.view.Load(); v.FirstHeight > 1 {
		oldestBody, err := l.readEntry(v.FirstHeight)
		oldestIDs, idsErr := l.readEntry(v.firstHeader)
		if err := errors.Join(err, idsErr); err != nil {
			return unreadable("the oldest blocks of "+l.dir, err)
		}
		firstBodies, firstIDs = oldestBody.body.at.Segment, oldestIDs.ids.at.Segment
	}
	return errors.Join(
		l.bodies.folder.Sweep(func(s uint64) bool { return firstBodies <= s && s <= lastBodies }),
		l.ids.folder.Sweep(func(s uint64) bool { return firstIDs <= s && s <= lastIDs }),
	)
}
