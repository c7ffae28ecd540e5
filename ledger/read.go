package ledger

import (
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"

	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/wire"
)

// Header returns a block's header and its certificate, nil if it has none yet.
// Height 0 gives the genesis header.
func (l *Ledger) Header(height uint64) (block.Header, block.Certificate, error) {
	if height == 0 {
		return block.Genesis(l.options.Cluster), nil, nil
	}
	certified := l.view.Load().Certified
	e, err := l.entry(height)
	if err == nil {
		err = l.enter()
	}
	if err != nil {
		return block.Header{}, nil, err
	}
	defer l.leave()
	certificate, err := l.readCertificate(height)
	if err != nil && (height <= certified || !errors.Is(err, pebble.ErrNotFound)) {
		return block.Header{}, nil, l.explain(certificatePart, height, err)
	}
	return e.header, certificate, nil
}

// HeaderOf returns the header of the block that holds a log index. It works for
// the whole duplicate window, even where the bodies are pruned.
func (l *Ledger) HeaderOf(index uint64) (block.Header, error) {
	e, err := l.entryOf(index)
	return e.header, err
}

// IDs returns the IDs of a block's transactions.
func (l *Ledger) IDs(height uint64) ([]block.ID, error) {
	e, err := l.entry(height)
	if err != nil {
		return nil, err
	}
	ids := make([]block.ID, e.header.Count)
	if err := l.readBlob(&l.ids, height, &e.ids, idBytes(ids)); err != nil {
		return nil, err
	}
	return ids, nil
}

// Body returns a block's transactions as one batch. The caller releases it.
func (l *Ledger) Body(height uint64) (*wire.Buffer, error) {
	if v := l.view.Load(); height > 0 && height < v.FirstHeight {
		return nil, v.pruned(fmt.Sprintf("block %d", height))
	}
	e, err := l.entry(height)
	if err != nil {
		return nil, err
	}
	body := wire.GetBuffer(int(e.body.size()))
	if err := l.readBlob(&l.bodies, height, &e.body, body.B); err != nil {
		body.Release()
		return nil, err
	}
	return body, nil
}

// entry returns the entry of a durable block.
func (l *Ledger) entry(height uint64) (entry, error) {
	if err := l.enter(); err != nil {
		return entry{}, err
	}
	defer l.leave()
	if head := l.view.Load().Head.Height; height == 0 || height > head {
		return entry{}, fmt.Errorf("block %d is %w, which has %d blocks, counted from 1", height, ErrNotFound, head)
	}
	e, err := l.readEntry(height)
	if err != nil {
		return entry{}, l.explain(headerPart, height, err)
	}
	return e, nil
}

// entryOf returns the entry of the durable block that holds a log index.
func (l *Ledger) entryOf(index uint64) (entry, error) {
	e, err := l.entryFrom(index)
	if err != nil || e.header.FirstIndex <= index {
		return e, err
	}
	what := fmt.Sprintf("log index %d", index)
	if v := l.view.Load(); index < v.FirstIndex {
		return entry{}, v.pruned(what)
	}
	return entry{}, damaged(what, errNoBlock)
}

// entryFrom is like entryOf, but skips to the oldest header if index is pruned.
func (l *Ledger) entryFrom(index uint64) (entry, error) {
	if err := l.enter(); err != nil {
		return entry{}, err
	}
	defer l.leave()
	if end := l.view.Load().Head.End(); index >= end {
		return entry{}, fmt.Errorf("log index %d is %w, which has %d transactions", index, ErrNotFound, end)
	}
	e, err := l.readEntryFrom(index)
	if err == nil {
		return e, nil
	}
	what, v := fmt.Sprintf("log index %d", index), l.view.Load()
	switch {
	case l.Err() != nil:
		return entry{}, l.Err()
	case index < v.FirstIndex && isGone(err):
		return entry{}, v.pruned(what)
	case isDamage(err):
		return entry{}, damaged(what, err)
	}
	return entry{}, unreadable(what, err)
}

// The parts of a block, as messages name them.
const (
	headerPart      = "header"
	certificatePart = "certificate"
	indexPart       = "index record"
	bodyPart        = "body"
	idsPart         = "IDs"
)

// explain says why a part of a block could not be read, and notes damage.
func (l *Ledger) explain(part string, height uint64, cause error) error {
	if err := l.Err(); err != nil {
		return err
	}
	what := fmt.Sprintf("the %s of block %d", part, height)
	switch {
	case (isGone(cause) || errors.Is(cause, errChecksum)) && l.mayBePruned(part, height):
		return l.view.Load().pruned(fmt.Sprintf("block %d", height))
	case isDamage(cause):
		var end uint64
		if e, err := l.readEntry(height); err == nil && e.header.Count > 0 {
			end = e.header.End()
		}
		l.damage.add(height, end)
		return damaged(what, cause)
	}
	return unreadable(what, cause)
}

// The methods below read Pebble as it is, between enter and leave.

// mayBePruned reports whether pruning explains a missing part. Below FirstHeight it
// takes the bodies and the empty blocks, and below firstHeader everything.
func (l *Ledger) mayBePruned(part string, height uint64) bool {
	if height >= l.view.Load().FirstHeight {
		return false
	}
	e, err := l.readEntry(height)
	return part == bodyPart || err != nil || e.header.Count == 0 || height < l.view.Load().firstHeader
}

func (l *Ledger) readEntry(height uint64) (e entry, err error) {
	err = l.get(blockKey(height, partEntry), func(value []byte) (err error) {
		if e, err = parseEntry(value); err == nil && e.header.Height != height {
			return errMalformed
		}
		return err
	})
	return e, err
}

// readIndexFrom returns the first block with a transaction at or after index, and
// where it ends. If there is none the height is 0, which has no entry.
func (l *Ledger) readIndexFrom(index uint64) (height, end uint64, err error) {
	err = l.each(indexKey(index), []byte{prefixIndex + 1}, func(key, value []byte) (bool, error) {
		return false, errors.Join(parseNumbers(key[1:], &end), parseNumbers(value, &height))
	})
	return height, end + 1, err
}

// readEntryFrom returns the entry of that block.
func (l *Ledger) readEntryFrom(index uint64) (entry, error) {
	height, end, err := l.readIndexFrom(index)
	if err != nil {
		return entry{}, err
	}
	e, err := l.readEntry(height)
	if err != nil && isDamage(err) && height >= l.view.Load().firstHeader {
		l.damage.add(height, end)
		return entry{}, fmt.Errorf("the header of block %d is lost", height)
	}
	if err == nil && (e.header.Count == 0 || e.header.End() <= index) {
		return entry{}, errMalformed
	}
	return e, err
}

func (l *Ledger) readCertificate(height uint64) (c block.Certificate, err error) {
	err = l.get(blockKey(height, partCertificate), func(value []byte) (err error) {
		if c, value, err = block.ParseCertificate(value); err == nil && (len(value) > 0 || len(c) == 0) {
			return errMalformed
		}
		return err
	})
	return c, err
}
