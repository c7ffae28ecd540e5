package main

import (
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib"
)

// A Store is the mib.Application, with snapshots. It keeps three kinds of record in Pebble,
// each a big-endian number and maybe a text:
//
//	"applied"          how many transactions the store reflects
//	'v', owner, key    the key's version and value
//	'w', log index     the version made by the write at that index, if it took effect
type Store struct {
	db       *pebble.DB
	interval uint64 // transactions between snapshots

	// Restore may come at any time, so readers wait for it, and fail if it has.
	restoring sync.RWMutex
	partial   error
}

// A Value is a key's content. Version counts its writes, so 0 means unset.
type Value struct {
	Version uint64
	Text    string
}

var appliedKey = []byte("applied")

func valueKey(owner ed25519.PublicKey, key []byte) []byte {
	return slices.Concat([]byte{'v'}, owner, key)
}

func outcomeKey(index uint64) []byte { return binary.BigEndian.AppendUint64([]byte{'w'}, index) }

// OpenStore opens or creates the store in dir.
func OpenStore(dir string, fs vfs.FS) (*Store, error) {
	db, err := pebble.Open(dir, &pebble.Options{FS: fs, Logger: errorsOnly{pebble.DefaultLogger}})
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", dir, err)
	}
	s := &Store{db: db, interval: defaultInterval}
	if err := s.dropPartial(); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return s, nil
}

type errorsOnly struct{ pebble.Logger }

func (errorsOnly) Infof(string, ...any) {}

// Admit spares the cluster junk from this replica's clients.
func (s *Store) Admit(tx []byte) error {
	if tx[0] == kindBarrier {
		return nil
	}
	_, _, err := parseWrite(tx)
	return err
}

// Apply commits the changes and the new count in one batch. It needs no sync:
// whatever a crash loses, the replica applies again from its ledger.
func (s *Store) Apply(entries []mib.Entry) (err error) {
	batch := s.db.NewIndexedBatch()
	defer func() { err = errors.Join(err, batch.Close()) }()
	for _, entry := range entries {
		if err := applyEntry(batch, entry); err != nil {
			return err
		}
	}
	if err := save(batch, appliedKey, entries[len(entries)-1].Index+1, nil); err != nil {
		return err
	}
	return batch.Commit(pebble.NoSync)
}

func applyEntry(batch *pebble.Batch, entry mib.Entry) error {
	// Admit proves nothing here: another replica may have proposed anything.
	owner, w, invalid := parseWrite(entry.Tx)
	if invalid != nil {
		return nil
	}
	key := valueKey(owner, w.Key)
	version, _, err := load(batch, key)
	if err != nil || version != w.Version {
		return err
	}
	return errors.Join(save(batch, key, version+1, w.Value), save(batch, outcomeKey(entry.Index), version+1, nil))
}

// Applied tells a starting replica where to go on.
func (s *Store) Applied() (uint64, error) {
	count, _, err := load(s.db, appliedKey)
	return count, err
}

// local returns this replica's copy of a key, which may be stale.
func (s *Store) local(owner ed25519.PublicKey, key string) (Value, error) {
	version, text, err := s.read(valueKey(owner, []byte(key)))
	return Value{version, text}, err
}

func (s *Store) tookEffect(index uint64) (bool, error) {
	version, _, err := s.read(outcomeKey(index))
	return version > 0, err
}

func (s *Store) read(key []byte) (number uint64, text string, err error) {
	s.restoring.RLock()
	defer s.restoring.RUnlock()
	if s.partial != nil {
		return 0, "", s.partial
	}
	return load(s.db, key)
}

func save(batch *pebble.Batch, key []byte, number uint64, text []byte) error {
	return batch.Set(key, append(binary.BigEndian.AppendUint64(nil, number), text...), nil)
}

// load returns zero values for a missing record.
func load(from pebble.Reader, key []byte) (number uint64, text string, err error) {
	record, closer, err := from.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return 0, "", nil
	}
	if err != nil {
		return 0, "", err
	}
	defer func() { err = errors.Join(err, closer.Close()) }()
	if len(record) < 8 {
		return 0, "", fmt.Errorf("record %q is not of this store; delete the state folder to have it rebuilt", key)
	}
	return binary.BigEndian.Uint64(record), string(record[8:]), nil
}
