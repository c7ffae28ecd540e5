package ledger

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"unsafe"

	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/ledger/internal/segment"
)

const (
	// Up to this size, Pebble's copying costs less than one more sync.
	maxInline = 32 << 10

	minSegmentSize = 256 << 10
	maxSegmentSize = 256 << 20
)

var errBadBody = errors.New("its body is not a batch of as many transactions as its header counts")

// A stream stores one blob of each block: bodies, or IDs. The two are kept
// apart so that retention can drop bodies and keep the duplicate window's IDs.
type stream struct {
	what        string                     // for messages
	key         func(height uint64) []byte // of an inline blob
	folder      segment.Folder
	segmentSize int64
	writer      *segment.Writer
}

// put stores a blob in the batch or the segment; the caller syncs both.
func (s *stream) put(b *batch, height uint64, runs [][]byte, pieces []piece) blob {
	if size := totalSize(runs); size <= maxInline {
		if size > 0 {
			b.set(s.key(height), runs...)
		}
		return blob{inline: true, at: s.writer.Position(), pieces: pieces}
	}
	if at := s.writer.Position(); at.Offset >= s.segmentSize {
		s.writer.Switch(at.Segment + 1)
	}
	at := s.writer.Position()
	for _, run := range runs {
		s.writer.Append(run)
	}
	s.writer.Pad()
	return blob{at: at, pieces: pieces}
}

func (s *stream) close() error {
	if s.writer == nil {
		return nil
	}
	return s.writer.Close()
}

// cutBody validates a body of count transactions and checksums it in pieces.
func cutBody(runs [][]byte, count uint32) ([]piece, error) {
	var pieces []piece
	var open piece
	var total uint64
	for _, run := range runs {
		for len(run) > 0 {
			size, txs := takeTxs(run, pieceTarget-int(open.size))
			if txs == 0 {
				return nil, errBadBody
			}
			open = piece{open.size + uint32(size), open.count + txs, crc32.Update(open.crc, castagnoli, run[:size])}
			run, total = run[size:], total+uint64(txs)
			if open.size >= pieceTarget {
				pieces, open = append(pieces, open), piece{}
			}
		}
	}
	if total != uint64(count) {
		return nil, errBadBody
	}
	if open.count > 0 {
		pieces = append(pieces, open)
	}
	return pieces, nil
}

// takeTxs measures the valid transactions that start in a run's first target bytes.
func takeTxs(run []byte, target int) (size int, count uint32) {
	for ; size < target && len(run)-size >= block.LengthSize; count++ {
		length := binary.BigEndian.Uint32(run[size:])
		if length == 0 || length > block.MaxTxSize || int(length) > len(run)-size-block.LengthSize {
			break
		}
		size += block.LengthSize + int(length)
	}
	return size, count
}

func cutIDs(data []byte) []piece {
	var pieces []piece
	for len(data) > 0 {
		size := min(len(data), pieceTarget)
		pieces = append(pieces, piece{uint32(size), uint32(size / idSize), checksum(data[:size])})
		data = data[size:]
	}
	return pieces
}

// idBytes returns the memory of ids, without a copy.
func idBytes(ids []block.ID) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(ids))), len(ids)*idSize)
}
