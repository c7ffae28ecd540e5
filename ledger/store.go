package ledger

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/mibft/mib/internal/machine"
	"github.com/mibft/mib/ledger/internal/failstop"
)

const (
	defaultMemory = 48 << 20
	minMemory     = 16 << 20
	// A larger memtable would only lengthen the log that a restart replays.
	maxMemTable = 4 << 20
)

func (l *Ledger) storeOptions() *pebble.Options {
	o := &l.options
	log := storeLogger{o.Logger, l.guard}
	options := &pebble.Options{
		FS:     damageFS{l.guard},
		Logger: log,
		// From FormatWALSyncChunks on, Pebble tells a damaged log from a torn one.
		FormatMajorVersion: pebble.FormatValueSeparation,
		// Pebble charges memtables to the cache. The other half of the budget is
		// for the segment writers, compactions and pooled batches.
		CacheSize:                   o.MemoryBytes / 2,
		MemTableSize:                uint64(min(o.MemoryBytes/8, maxMemTable)),
		MemTableStopWritesThreshold: 3,
		MaxOpenFiles:                machine.OpenFiles().Store,
		// A write stalled on compactions would hang once those can only fail.
		L0StopWritesThreshold: 1000,
		// Keys mostly ascend, so a small base level makes for small rewrites.
		LBaseMaxBytes: 16 << 20,
		EventListener: &pebble.EventListener{
			BackgroundError: l.backgroundError,
			// The default exits. The read that met the damage reports it.
			DataCorruption: l.noteTable,
		},
	}
	options.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	return options
}

type storeLogger struct {
	log   *slog.Logger
	guard *failstop.FS
}

func (s storeLogger) Infof(format string, args ...any) {
	if s.log.Enabled(context.Background(), slog.LevelDebug) {
		s.log.Debug("pebble", "detail", fmt.Sprintf(format, args...))
	}
}

func (s storeLogger) Errorf(format string, args ...any) { s.Infof(format, args...) }

// Fatalf can return because the disk is frozen from here on.
func (s storeLogger) Fatalf(format string, args ...any) { s.guard.Fail(fmt.Errorf(format, args...)) }

func (l *Ledger) backgroundError(err error) {
	if !l.salvaging(err) {
		l.guard.Fail(err)
	}
	time.Sleep(10 * time.Millisecond) // Pebble retries at once, until it is closed
}

// commit writes a batch and reports whether the disk really took it.
func (l *Ledger) commit(batch *batch, sync bool) error {
	if batch.err != nil {
		return l.fail(batch.err)
	}
	return l.fail(batch.inner.Commit(&pebble.WriteOptions{Sync: sync}))
}

// get passes the value of a key to use, which must not keep it.
func (l *Ledger) get(key []byte, use func(value []byte) error) error {
	value, closer, err := l.db.Get(key)
	if err != nil {
		return err
	}
	return errors.Join(use(value), closer.Close())
}

// each visits the keys from lower up to but excluding upper, while visit says so.
func (l *Ledger) each(lower, upper []byte, visit func(key, value []byte) (more bool, err error)) error {
	it, err := l.db.NewIter(&pebble.IterOptions{LowerBound: lower, UpperBound: upper})
	if err != nil {
		return err
	}
	for more := it.First(); more; more = more && err == nil && it.Next() {
		var value []byte
		if value, err = it.ValueAndErr(); err == nil {
			more, err = visit(it.Key(), value)
		}
	}
	return errors.Join(err, it.Close())
}

// A batch is a Pebble batch that keeps its first error for commit.
type batch struct {
	inner *pebble.Batch
	err   error
}

func (l *Ledger) newBatch() *batch { return &batch{inner: l.db.NewBatch()} }

func (b *batch) note(err error) {
	if b.err == nil {
		b.err = err
	}
}

// set stores the runs, one after another, as a single value.
func (b *batch) set(key []byte, runs ...[]byte) {
	op := b.inner.SetDeferred(len(key), totalSize(runs))
	copy(op.Key, key)
	rest := op.Value
	for _, run := range runs {
		rest = rest[copy(rest, run):]
	}
	b.note(op.Finish())
}

func (b *batch) delete(key []byte) { b.note(b.inner.Delete(key, nil)) }

// deleteOnce deletes a key that was set just once. The two cancel out in a flush.
func (b *batch) deleteOnce(key []byte) { b.note(b.inner.SingleDelete(key, nil)) }

func (b *batch) deleteRange(lower, upper []byte) { b.note(b.inner.DeleteRange(lower, upper, nil)) }

func (b *batch) close() { _ = b.inner.Close() } // fails only when closed twice

func totalSize(runs [][]byte) int {
	size := 0
	for _, run := range runs {
		size += len(run)
	}
	return size
}
