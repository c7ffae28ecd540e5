package ledger

import (
	"errors"
	"fmt"
	"slices"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/ledger/internal/segment"
)

// Repair rewrites what is damaged of a stored block from a good copy, durably,
// while readers and writers go on. The copy may lack its body. As for Apply, the
// root and the signatures are the caller's to verify. It fails if a whole copy
// leaves damage.
func (l *Ledger) Repair(good *block.Block) error {
	l.salvage()
	if err := l.rewrite(good); err != nil {
		return err
	}
	if !l.recheck(good.Header.Height) && good.Body != nil {
		return fmt.Errorf("block %d is still damaged after a repair", good.Header.Height)
	}
	return nil
}

// rewriteFromBody restores a block's IDs and its index record.
func (l *Ledger) rewriteFromBody(height uint64) error {
	e, err := l.entry(height)
	if err != nil {
		return err
	}
	ids, err := l.IDs(height)
	if err != nil {
		body, err := l.Body(height)
		if err != nil {
			return err
		}
		defer body.Release()
		if _, err := block.CountTxs(body.B, int(e.header.Count)); err != nil {
			return err
		}
		ids = block.AppendIDs(nil, body.B)
	}
	if merkle.Root(ids) != e.header.TxRoot {
		return errChecksum
	}
	return l.rewrite(&block.Block{Header: e.header, IDs: ids})
}

func (l *Ledger) rewrite(good *block.Block) error {
	l.applying.Lock()
	defer l.applying.Unlock()
	if err := l.enterToWrite(); err != nil {
		return err
	}
	defer l.leave()
	v, h := l.view.Load(), &good.Header
	if h.Height < v.firstHeader || h.Height > v.Head.Height || h.Height < v.FirstHeight && h.Count == 0 {
		return nil
	}
	e, err := l.readEntry(h.Height)
	if err != nil {
		e = l.newEntryFor(h, v)
	}
	if e.header != *h || len(good.IDs) != int(h.Count) || !storable(good.Certificate) {
		return fmt.Errorf("ledger refuses to repair block %d with another block", h.Height)
	}
	b := l.newBatch()
	defer b.close()
	if h.Height >= v.FirstHeight && len(good.Body) > 0 {
		pieces, err := cutBody(good.Body, h.Count)
		if err != nil {
			return fmt.Errorf("ledger refuses to repair block %d: %w", h.Height, err)
		}
		b.note(l.bodies.restore(b, h.Height, &e.body, good.Body, pieces))
	}
	ids := idBytes(good.IDs)
	b.note(l.ids.restore(b, h.Height, &e.ids, [][]byte{ids}, cutIDs(ids)))
	b.set(blockKey(h.Height, partEntry), e.append(nil))
	if h.Count > 0 {
		b.set(indexKey(h.End()-1), appendNumbers(nil, h.Height))
	}
	if len(good.Certificate) > 0 {
		b.set(blockKey(h.Height, partCertificate), good.Certificate.Append(nil))
	}
	if err := l.commit(b, true); err != nil {
		return err
	}
	l.publish(*v) // for the readers that wait
	return nil
}

// newEntryFor stands in for a lost entry. Its blobs lie where those of the block
// before ended, and their pieces match no data until restore replaces them.
func (l *Ledger) newEntryFor(h *block.Header, v *view) entry {
	e := entry{header: *h, body: blob{inline: true}, ids: blob{inline: true}}
	for height := h.Height - 1; height >= v.firstHeader; height-- {
		if earlier, err := l.readEntry(height); err == nil {
			e.before, e.body.at, e.ids.at = earlier.before, earlier.body.end(), earlier.ids.end()
			break
		}
	}
	for left := h.Count; left > 0; left -= e.body.pieces[len(e.body.pieces)-1].count {
		count := min(left, pieceTarget)
		e.body.pieces = append(e.body.pieces, piece{size: count, count: count})
	}
	return e
}

// restore makes a blob hold the given data. A blob that knows its place is
// overwritten there, which leaves the order of the segments as it is.
func (s *stream) restore(b *batch, height uint64, stored *blob, runs [][]byte, pieces []piece) error {
	if !slices.Equal(stored.pieces, pieces) {
		*stored = s.locate(stored.at, pieces)
	}
	switch {
	case len(pieces) == 0:
		return nil
	case stored.inline:
		b.set(s.key(height), runs...)
		return nil
	case s.holds(stored):
		return nil
	}
	w := segment.NewWriter(s.folder, stored.at)
	for _, run := range runs {
		w.Append(run)
	}
	// The stream's own writer may hold a file that was deleted or replaced.
	return errors.Join(w.Sync(), w.Close(), s.writer.Close())
}

// locate looks for the data of a lost entry where put may have written it. If it
// is in neither place it goes inline, since any other place may be taken.
func (s *stream) locate(after segment.Position, pieces []piece) blob {
	for _, at := range []segment.Position{after, {Segment: after.Segment + 1}} {
		if found := (blob{at: at, pieces: pieces}); found.size() > maxInline && s.holds(&found) {
			return found
		}
	}
	return blob{inline: true, at: after, pieces: pieces}
}

// holds reports whether a blob in a segment is intact, on the disk and in the page cache.
func (s *stream) holds(b *blob) bool { return s.readsIntact(b, true) && s.readsIntact(b, false) }

func (s *stream) readsIntact(b *blob, uncached bool) bool {
	file, err := s.open(b, uncached)
	if err != nil {
		return false
	}
	defer func() { _ = file.Close() }() // only read from
	var data []byte
	offset := b.at.Offset
	for _, p := range b.pieces {
		data = slices.Grow(data[:0], int(p.size))[:p.size]
		if readFull(file, data, offset) != nil || checksum(data) != p.crc {
			return false
		}
		offset += int64(p.size)
	}
	return true
}
