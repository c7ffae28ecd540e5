package ledger

import (
	"errors"
	"fmt"
	"iter"

	"github.com/mibft/mib/ledger/block"
)

const (
	importDir = "import.new"
	// Blocks share a sync until they have this many bytes.
	importGroupBytes = 4 << 20
)

// Import is Create for a ledger that holds the given certified blocks, all stable,
// generations as in Update, and an empty journal. It is not Tracked.
// If the first is not block 1, the ledger starts there as if
// pruned. As for Apply, roots and signatures are the caller's to verify. An Import
// that fails or is cut short leaves no ledger.
func Import(dir string, o Options, generations [][]byte, blocks iter.Seq2[*block.Block, error]) error {
	return createWith(dir, o, func(l *Ledger) error {
		draft := l.path(importDir)
		if err := l.fail(l.guard.RemoveAll(draft)); err != nil {
			return err
		}
		if err := fill(draft, o, generations, blocks); err != nil {
			return errors.Join(err, l.options.FS.RemoveAll(draft))
		}
		l.guard.Fail(l.guard.RemoveAll(l.path(damagedFile)))
		for _, name := range []string{bodiesDir, idsDir, journalDir, formatFile, watermarkFile} {
			l.guard.Fail(errors.Join(l.guard.RemoveAll(l.path(name)), l.guard.Rename(l.guard.PathJoin(draft, name), l.path(name))))
		}
		return l.fail(errors.Join(l.placeStore(l.guard.PathJoin(draft, storeDir)), l.guard.RemoveAll(draft)))
	})
}

func fill(dir string, o Options, generations [][]byte, blocks iter.Seq2[*block.Block, error]) (err error) {
	if err := Create(dir, o); err != nil {
		return err
	}
	l, err := Open(dir, o)
	if err != nil {
		return err
	}
	defer func() {
		if closeErr := l.Close(); err == nil {
			err = closeErr
		}
	}()
	var group Update
	size := 0
	for b, err := range blocks {
		if err == nil && len(b.Certificate) == 0 {
			err = fmt.Errorf("ledger refuses to import block %d without a certificate", b.Header.Height)
		}
		if err != nil {
			return err
		}
		if group.Stable == 0 && b.Header.Height > 1 {
			if err := l.Install(b); err != nil {
				return err
			}
		} else {
			group.Blocks = append(group.Blocks, b)
		}
		group.Stable = b.Header.Height
		if size += blockOverhead + totalSize(b.Body) + len(b.IDs)*idSize; size >= importGroupBytes {
			if err := l.Apply(group); err != nil {
				return err
			}
			group.Blocks, size = nil, 0
		}
	}
	group.Generations = generations
	if err := l.Apply(group); err != nil {
		return err
	}
	// Nobody has read these blocks for changes of members.
	b := l.newBatch()
	defer b.close()
	b.delete(keyTracked)
	return l.commit(b, true)
}
