package main

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/mibft/mib"
)

// A snapshot is this line, and then the store's records in the order of their
// keys: each a key and a value, and each of those after its length as a varint.
const snapshotHeading = "mib kv example: snapshot 1\n"

const (
	defaultInterval = 10_000
	maxFieldBytes   = 8 + maxValueBytes
	restoreBatch    = 1 << 20
)

// restoringKey is in the store while it holds only a part of a snapshot.
var restoringKey = []byte("restoring")

var _ mib.Snapshotter = (*Store)(nil)

// SnapshotInterval is the same on every node, or their snapshots would never match.
func (s *Store) SnapshotInterval() uint64 { return s.interval }

// Snapshot copies nothing: Pebble keeps the old versions until it is closed.
func (s *Store) Snapshot() (mib.Snapshot, error) { return frozen{s.db.NewSnapshot()}, nil }

type frozen struct{ *pebble.Snapshot }

func (f frozen) Save(w io.Writer) error {
	records, err := f.NewIter(nil)
	if err != nil {
		return err
	}
	_, err = io.WriteString(w, snapshotHeading)
	var record []byte
	for records.First(); records.Valid() && err == nil; records.Next() {
		record = appendField(appendField(record[:0], records.Key()), records.Value())
		_, err = w.Write(record)
	}
	return errors.Join(err, records.Close())
}

func appendField(dst, field []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(field))), field...)
}

// Restore needs no count, since that is one of the records. It writes in small
// batches so that the state need not fit in memory, between a first batch that
// marks the store as partial and a last that takes the mark away.
func (s *Store) Restore(_ uint64, state io.Reader) error {
	s.restoring.Lock()
	defer s.restoring.Unlock()
	if s.partial = s.empty(true); s.partial == nil {
		s.partial = s.fill(bufio.NewReader(state))
	}
	return s.partial
}

// empty deletes every record in one step, and maybe marks the store as partial.
func (s *Store) empty(mark bool) error {
	batch := s.db.NewBatch()
	err := batch.DeleteRange([]byte{0}, []byte{0xff}, nil)
	if err == nil && mark {
		err = save(batch, restoringKey, 1, nil)
	}
	if err == nil {
		err = batch.Commit(pebble.NoSync)
	}
	return errors.Join(err, batch.Close())
}

// dropPartial empties a store whose last Restore did not finish.
func (s *Store) dropPartial() error {
	marked, _, err := load(s.db, restoringKey)
	if marked == 0 {
		return err
	}
	return s.empty(false)
}

func (s *Store) fill(state *bufio.Reader) (err error) {
	if heading, err := state.ReadSlice('\n'); !bytes.Equal(heading, []byte(snapshotHeading)) {
		return errors.Join(errors.New("the snapshot is not of this version of the store"), err)
	}
	batch := s.db.NewBatch()
	defer func() { err = errors.Join(err, batch.Close()) }()
	var key, value []byte
	for {
		if _, err := state.Peek(1); errors.Is(err, io.EOF) {
			break
		}
		if key, err = readField(state, key); err != nil {
			return err
		}
		if value, err = readField(state, value); err != nil {
			return err
		}
		if err = batch.Set(key, value, nil); err == nil && batch.Len() >= restoreBatch {
			err = batch.Commit(pebble.NoSync)
			batch.Reset()
		}
		if err != nil {
			return err
		}
	}
	if err := batch.Delete(restoringKey, nil); err != nil {
		return err
	}
	return batch.Commit(pebble.Sync)
}

func readField(state *bufio.Reader, buffer []byte) ([]byte, error) {
	size, err := binary.ReadUvarint(state)
	if err != nil {
		return nil, err
	}
	if size > maxFieldBytes {
		return nil, fmt.Errorf("the snapshot has a field of %d bytes, and the limit is %d", size, maxFieldBytes)
	}
	buffer = slices.Grow(buffer[:0], int(size))[:size]
	_, err = io.ReadFull(state, buffer)
	return buffer, err
}
