package floor

import (
	"encoding/binary"
	"log"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

// openPebble syncs a journal record and a block for each epoch, under rising
// keys, and counts the flush that they cause.
func openPebble(dir string) (workload, error) {
	options := &pebble.Options{FormatMajorVersion: pebble.FormatValueSeparation, MemTableSize: 32 << 20, Logger: errorsOnly{}}
	options.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	options.Experimental.ValueSeparationPolicy = func() pebble.ValueSeparationPolicy {
		return pebble.ValueSeparationPolicy{Enabled: true, MinimumSize: 1024, MaxBlobReferenceDepth: 100, RewriteMinimumAge: time.Hour, TargetGarbageRatio: 1}
	}
	db, err := pebble.Open(dir, options)
	if err != nil {
		return workload{}, err
	}
	values := [][]byte{randomBytes(journalBytes), randomBytes(blockBytes)}
	var key uint64
	// One batch serves all writes, since Pebble's own pool drops large ones.
	batch := db.NewBatch(pebble.WithMaxRetainedSizeBytes(4 * blockBytes))
	write := eachEpoch(func() error {
		for _, value := range values {
			key++
			batch.Reset()
			if err := batch.Set(binary.BigEndian.AppendUint64(nil, key), value, nil); err != nil {
				return err
			}
			if err := batch.Commit(pebble.Sync); err != nil {
				return err
			}
		}
		return nil
	})
	return workload{close: db.Close, run: func(epochs int) error {
		if err := write.run(epochs); err != nil {
			return err
		}
		return db.Flush()
	}}, nil
}

type errorsOnly struct{}

func (errorsOnly) Infof(string, ...any)              {}
func (errorsOnly) Errorf(format string, args ...any) { log.Printf(format, args...) }
func (errorsOnly) Fatalf(format string, args ...any) { log.Fatalf(format, args...) }
