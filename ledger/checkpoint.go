package ledger

import (
	"errors"
	"fmt"

	"github.com/mibft/mib/ledger/block"
)

// staging is a run of ID lists without a gap, which waits for Install. Its records
// lie above the head, where no reader looks, so a crash simply forgets it.
type staging struct {
	begun      bool
	head       uint64 // the height of the ledger that it belongs to
	first, end uint64 // log indexes; the ledger's own IDs count if the run joins them
	segment    uint64 // the first of its own in the stream of IDs
}

// FirstID returns the first log index whose ID is retained. After an Install, it
// can lie within the duplicate window.
func (l *Ledger) FirstID() uint64 {
	if l.enter() != nil {
		return 0
	}
	defer l.leave()
	return l.firstID(l.view.Load())
}

// firstID is 0 if the oldest record is damaged, so that a read meets the damage.
func (l *Ledger) firstID(v *view) uint64 {
	oldest, _ := l.readEntry(v.firstHeader)
	return oldest.header.FirstIndex
}

// certifiedEnd is the length of the log up to the last certified block.
func (l *Ledger) certifiedEnd(v *view) uint64 {
	if v.Certified == v.Head.Height {
		return v.Head.End()
	}
	next, _ := l.readEntry(v.Certified + 1) // 0 if it is damaged, which only keeps more
	return next.header.FirstIndex
}

// IDsFrom returns, without its body, the first block that has a retained ID at or
// after a log index.
func (l *Ledger) IDsFrom(index uint64) (*block.Block, error) {
	e, err := l.entryFrom(index)
	if err != nil {
		return nil, err
	}
	b := &block.Block{}
	if b.Header, b.Certificate, err = l.Header(e.header.Height); err == nil {
		b.IDs, err = l.IDs(e.header.Height)
	}
	return b, err
}

// Stage stores the header, certificate and IDs of a block that is not empty, for a
// later Install. A list that does not follow the one before starts a new run. The
// root and the signatures are the caller's to verify.
func (l *Ledger) Stage(list *block.Block) error {
	l.applying.Lock()
	defer l.applying.Unlock()
	if err := l.enterToWrite(); err != nil {
		return err
	}
	defer l.leave()
	v, h := l.view.Load(), &list.Header
	if h.Count == 0 {
		return fmt.Errorf("ledger refuses the IDs of block %d: it has none", h.Height)
	}
	if err := checkCertified(list); err != nil {
		return fmt.Errorf("ledger refuses the IDs of block %d: %w", h.Height, err)
	}
	own, err := l.readEntry(h.Height)
	if h.Height <= v.Head.Height && err == nil && own.header != *h {
		return fmt.Errorf("the certified block %d contradicts this replica's ledger: "+
			"more than f replicas are faulty, or this data folder is from another run of the cluster", h.Height)
	}
	b := l.newBatch()
	defer b.close()
	l.joinRun(b, v, h)
	if h.Height > v.Head.Height {
		ids := idBytes(list.IDs)
		pieces := cutIDs(ids)
		// Below FirstHeight, a body's blob only has to count the transactions.
		e := entry{header: *h, before: v.stored, body: blob{inline: true, pieces: pieces}, ids: l.ids.put(b, h.Height, [][]byte{ids}, pieces)}
		b.set(blockKey(h.Height, partEntry), e.append(nil))
		b.set(indexKey(h.End()-1), appendNumbers(nil, h.Height))
	}
	b.set(blockKey(h.Height, partCertificate), list.Certificate.Append(nil))
	return l.commit(b, false)
}

func checkCertified(b *block.Block) error {
	if len(b.Certificate) == 0 {
		return errors.New("it has no certificate")
	}
	return checkParts(b)
}

// joinRun makes a block the end of the run, or else of a new one.
func (l *Ledger) joinRun(b *batch, v *view, h *block.Header) {
	s := &l.staging
	begun := s.begun && s.head == v.Head.Height
	if !begun {
		*s = staging{begun: true, head: v.Head.Height, segment: l.ids.writer.Position().Segment + 1}
	}
	if !begun || h.FirstIndex != s.end {
		b.deleteAbove(&v.Head)
		l.ids.writer.Switch(s.segment)
		b.note(l.ids.folder.Sweep(func(segment uint64) bool { return segment < s.segment }))
		if s.first = h.FirstIndex; !begun && h.FirstIndex <= l.certifiedEnd(v) {
			s.first = l.firstID(v)
		}
	}
	s.end = h.End()
}

// Install skips to a certified block above the head, durably and all at once. The
// ledger then looks as if all before that block were pruned. It has the IDs that
// were staged, if they lead up to the block, and its journal from the block's epoch
// on. A ledger that retains everything first keeps its blocks in a folder of their own.
func (l *Ledger) Install(first *block.Block) error {
	l.applying.Lock()
	defer l.applying.Unlock()
	// No reader may find a block gone before the view says why.
	l.use.Lock()
	defer l.use.Unlock()
	old, h := l.view.Load(), &first.Header
	body, err := cutBody(first.Body, h.Count)
	switch err = errors.Join(err, checkCertified(first)); {
	case l.Err() != nil:
		return l.Err()
	case l.closed:
		return ErrClosed
	case l.options.ReadOnly:
		return errReadOnly
	case err != nil:
		return fmt.Errorf("ledger refuses to skip to block %d: %w", h.Height, err)
	case h.Height <= old.Head.Height || h.FirstIndex < old.Head.End():
		return fmt.Errorf("ledger refuses to skip back to block %d: its head is %d", h.Height, old.Head.Height)
	}
	if err := l.fail(l.keepHistory(old)); err != nil {
		return err
	}
	b := l.newBatch()
	defer b.close()
	next := l.putFirstBlock(b, old, first, body)
	if err := l.fail(l.syncStreams()); err != nil {
		return err
	}
	if err := l.commit(b, true); err != nil {
		return err
	}
	l.publish(next)
	l.damage.forgetPruned(old, &next)
	l.mark.raise(h.Height, 0)
	return l.fail(l.sweepStreams(l.bodies.writer.Position().Segment, l.ids.writer.Position().Segment))
}

// putFirstBlock writes the batch of an Install, and returns the view after it.
func (l *Ledger) putFirstBlock(b *batch, old *view, first *block.Block, body []piece) view {
	h := &first.Header
	l.joinRun(b, old, h)
	next := view{firstHeader: h.Height, stored: old.stored, State: State{
		Certified: h.Height, Stable: h.Height - 1, FirstHeight: h.Height, FirstIndex: h.FirstIndex,
	}}
	start := max(l.staging.first, h.End()-min(h.End(), l.options.DuplicateWindow))
	if start < h.FirstIndex {
		var err error
		next.firstHeader, _, err = l.readIndexFrom(start)
		if b.note(err); next.firstHeader == 0 {
			b.note(errNoBlock)
		}
	}
	b.deleteRange(bodyKey(0), bodyKey(h.Height))
	b.deleteRange(blockKey(0, 0), blockKey(next.firstHeader, 0))
	b.deleteRange(indexKey(0), indexKey(min(start, h.FirstIndex)))
	l.bodies.writer.Switch(l.bodies.writer.Position().Segment + 1) // so that all the old ones can go
	l.putBlock(b, &next, first, body)
	b.set(blockKey(h.Height, partCertificate), first.Certificate.Append(nil))
	b.set(keyProgress, next.appendProgress(nil))
	return next
}
