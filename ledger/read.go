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
		return block.Header{}, nil, l.explain("certificate", height, err)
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
		return entry{}, l.explain("header", height, err)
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
	return entry{}, corrupt(what, errors.New("no block holds it"))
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
	}
	return entry{}, unreadable(what, err)
}

// explain says why a part of a block could not be read.
func (l *Ledger) explain(part string, height uint64, cause error) error {
	if err := l.Err(); err != nil {
		return err
	}
	if v := l.view.Load(); height < v.FirstHeight && isGone(cause) {
		return v.pruned(fmt.Sprintf("block %d", height))
	}
	return unreadable(fmt.Sprintf("the %s of block %d", part, height), cause)
}

// The methods below read Pebble as it is, between enter and leave.

func (l *Ledger) readEntry(height uint64) (e entry, err error) {
	err = l.get(blockKey(height, partEntry), func(value []byte) (err error) {
		if e, err = parseEntry(value); err == nil && e.header.Height != height {
			return errMalformed
		}
		return err
	})
	return e, err
}

// readEntryFrom returns the first block with a transaction at or after index.
func (l *Ledger) readEntryFrom(index uint64) (entry, error) {
	var height uint64 // stays 0, which has no entry, if there is no such block
	err := l.each(indexKey(index), []byte{prefixIndex + 1}, func(_, value []byte) (bool, error) {
		return false, parseNumbers(value, &height)
	})
	if err != nil {
		return entry{}, err
	}
	e, err := l.readEntry(height)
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
