package ledger

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/mibft/mib/ledger/internal/segment"
	"github.com/mibft/mib/wire"
)

// The first byte of a journal part.
const (
	partInline  = 0 // the records follow
	partSpilled = 1 // a spilledPart follows
)

// A spilledPart locates records in a journal segment.
type spilledPart struct {
	at   segment.Position
	size int
	crc  uint32
}

func (p spilledPart) append(dst []byte) []byte {
	return appendNumbers(append(dst, partSpilled), p.at.Segment, uint64(p.at.Offset), uint64(p.size)<<32|uint64(p.crc))
}

// parsePart returns either the records or where they are.
func parsePart(value []byte) (records []byte, spilled *spilledPart, err error) {
	if len(value) == 0 || value[0] > partSpilled {
		return nil, nil, errMalformed
	}
	if value[0] == partInline {
		return value[1:], nil, nil
	}
	var number, offset, sizeAndCRC uint64
	if parseNumbers(value[1:], &number, &offset, &sizeAndCRC) != nil || offset > maxOffset || sizeAndCRC>>32 > maxBlobSize {
		return nil, nil, errMalformed
	}
	return nil, &spilledPart{segment.Position{Segment: number, Offset: int64(offset)}, int(sizeAndCRC >> 32), uint32(sizeAndCRC)}, nil
}

func nextRecord(records []byte) (record, rest []byte, err error) {
	size, n := binary.Uvarint(records)
	if n <= 0 || size > uint64(len(records)-n) {
		return nil, nil, errMalformed
	}
	end := n + int(size)
	return records[n:end:end], records[end:], nil
}

// loadJournal finds the parts that are stored, and the segments that they use.
func (l *Ledger) loadJournal() error {
	j := &l.journal
	j.parts, j.segments = make(map[uint64]uint64), make(map[uint64]uint64)
	j.folder, j.dropped = l.segments(journalDir), l.view.Load().Stable
	err := l.each([]byte{prefixJournal}, []byte{prefixJournal + 1}, func(key, value []byte) (bool, error) {
		var epoch, sequence uint64
		if err := parseNumbers(key[1:], &epoch, &sequence); err != nil {
			return false, err
		}
		if sequence != j.parts[epoch] {
			return false, fmt.Errorf("part %d of epoch %d is missing", j.parts[epoch], epoch)
		}
		j.parts[epoch]++
		_, spilled, err := parsePart(value)
		if spilled != nil && epoch > j.dropped {
			j.note(spilled.at.Segment, epoch)
		}
		return true, err
	})
	if err != nil {
		return err
	}
	j.writer = segment.NewWriter(j.folder, segment.Position{Segment: j.freeSegment()})
	return l.get(keyCommits, func(value []byte) error { return parseNumbers(value, &j.commits) })
}

// ReplayJournal visits the records of the epochs above Stable, by epoch and then
// in the order of writing, until visit returns an error. A record is valid only
// during the call.
func (l *Ledger) ReplayJournal(visit func(epoch uint64, record []byte) error) error {
	if err := l.enter(); err != nil {
		return err
	}
	l.leave()
	l.journal.mu.Lock()
	parts := maps.Clone(l.journal.parts)
	l.journal.mu.Unlock()
	for _, epoch := range slices.Sorted(maps.Keys(parts)) {
		for sequence := range parts[epoch] {
			if err := l.replayPart(epoch, sequence, visit); err != nil {
				return err
			}
		}
	}
	return nil
}

func (l *Ledger) replayPart(epoch, sequence uint64, visit func(epoch uint64, record []byte) error) error {
	buffer, err := l.journalPart(epoch, sequence)
	if buffer == nil {
		return err
	}
	defer buffer.Release()
	for records := buffer.B; len(records) > 0; {
		var record []byte
		if record, records, err = nextRecord(records); err != nil {
			return corrupt(journalName(epoch), err)
		}
		if err := visit(epoch, record); err != nil {
			return err
		}
	}
	return nil
}

func journalName(epoch uint64) string { return fmt.Sprintf("the journal of epoch %d", epoch) }

// journalPart returns a part's records, or nil if its epoch is stable.
func (l *Ledger) journalPart(epoch, sequence uint64) (buffer *wire.Buffer, err error) {
	l.journal.mu.Lock()
	defer l.journal.mu.Unlock()
	if err := l.enter(); err != nil {
		return nil, err
	}
	defer l.leave()
	if epoch <= l.view.Load().Stable {
		return nil, nil
	}
	err = l.get(journalKey(epoch, sequence), func(value []byte) error {
		records, spilled, err := parsePart(value)
		if spilled != nil {
			buffer, err = spilled.read(l.journal.folder)
		} else if err == nil {
			buffer = wire.CopyBuffer(records)
		}
		return err
	})
	if err != nil {
		buffer.Release()
		return nil, unreadable(journalName(epoch), err)
	}
	return buffer, nil
}

func (p *spilledPart) read(folder segment.Folder) (*wire.Buffer, error) {
	file, err := folder.Open(p.at.Segment)
	if err != nil {
		return nil, err
	}
	buffer := wire.GetBuffer(p.size)
	if err = errors.Join(readFull(file, buffer.B, p.at.Offset), file.Close()); err == nil && checksum(buffer.B) != p.crc {
		err = errChecksum
	}
	return buffer, err
}
