package ledger

import (
	"errors"
	"fmt"
	"slices"

	"github.com/mibft/mib/ledger/block"
)

// RecentIDs visits the IDs of at least the last count transactions, or of all
// if there are fewer: oldest first, in runs that are valid only during the
// call. It reads no body.
func (l *Ledger) RecentIDs(count uint64, visit func(firstIndex uint64, ids []block.ID)) error {
	end := l.view.Load().Head.End()
	_, err := l.visitIDs(end-min(end, count), end, visit)
	return err
}

// Gap is a range of log indexes, all in one block, whose IDs cannot be read.
type Gap struct{ Height, First, End uint64 }

// IntactIDs is RecentIDs for a ledger that may be damaged. It mends what it can,
// passes over the rest, and returns what it left out. It starts no earlier than FirstID.
func (l *Ledger) IntactIDs(count uint64, visit func(firstIndex uint64, ids []block.ID)) (gaps []Gap, err error) {
	end := l.view.Load().Head.End()
	mendedAt := end
	for index := max(end-min(end, count), l.FirstID()); ; {
		if index, err = l.visitIDs(index, end, visit); !errors.Is(err, ErrCorrupt) && !errors.Is(err, ErrPruned) {
			return gaps, err
		}
		if mendedAt != index {
			mendedAt = index
			l.mendLocally()
			continue
		}
		gap, err := l.gapAt(index)
		if err != nil {
			return nil, err
		}
		gaps, index = append(gaps, gap), gap.End
	}
}

// gapAt returns the rest of the damaged block that holds an index.
func (l *Ledger) gapAt(index uint64) (Gap, error) {
	if err := l.enter(); err != nil {
		return Gap{}, err
	}
	defer l.leave()
	height, end, err := l.readIndexFrom(index)
	// Without its own record, the index leads to the next block.
	if e, lost := l.readEntry(height); err == nil && (height == 0 || lost == nil && e.header.FirstIndex > index) {
		err = errNoBlock
	}
	if err != nil {
		return Gap{}, unreadable(fmt.Sprintf("log index %d", index), err)
	}
	return Gap{Height: height, First: index, End: end}, nil
}

// visitIDs returns the first index that it has not visited.
func (l *Ledger) visitIDs(index, end uint64, visit func(firstIndex uint64, ids []block.ID)) (_ uint64, err error) {
	var e entry
	var ids []block.ID
	for index < end {
		if e, err = l.entryAfter(&e, index); err != nil {
			return index, err
		}
		c := l.newCursor(&l.ids, e.header.Height, &e.ids)
		first := index - uint64(c.seek(uint32(index-e.header.FirstIndex)))
		for err == nil && len(c.pieces) > 0 {
			size := int(c.pieces[0].count)
			ids = slices.Grow(ids[:0], size)[:size]
			if err = c.read(idBytes(ids)); err == nil {
				visit(first, ids)
				first += uint64(size)
				index = first
			}
		}
		if c.close(); err != nil {
			return index, err
		}
	}
	return index, nil
}
