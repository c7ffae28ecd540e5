package ledger

import (
	"encoding/binary"
	"hash/crc32"
	"math"

	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/ledger/internal/segment"
)

const (
	// maxBlobSize bounds a body, a block's IDs and a journal batch.
	maxBlobSize = math.MaxInt32
	// A piece ends with the transaction that takes it to pieceTarget.
	pieceTarget  = 128 << 10
	maxPieceSize = pieceTarget + block.LengthSize + block.MaxTxSize
	idSize       = len(block.ID{})

	blobHeadSize    = 1 + 8 + 8 + 4
	pieceRecordSize = 4 + 4 + 4
	maxOffset       = 1 << 48
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(data []byte) uint32 { return crc32.Checksum(data, castagnoli) }

// An entry is Pebble's record of a block.
type entry struct {
	header    block.Header
	before    uint64 // the footprint of all earlier blocks
	body, ids blob
}

// A blob locates a block's body or its IDs.
type blob struct {
	inline bool
	// For an inline blob, at is where the stream stood. Any entry thus tells
	// which segments hold only older data, and the newest where to go on writing.
	at     segment.Position
	pieces []piece
}

// A piece is the unit of reading: whole transactions, or whole IDs.
type piece struct{ size, count, crc uint32 }

func (b *blob) size() int64 {
	var size int64
	for _, p := range b.pieces {
		size += int64(p.size)
	}
	return size
}

// end returns where the stream stood after the blob.
func (b *blob) end() segment.Position {
	if b.inline {
		return b.at
	}
	return segment.Position{Segment: b.at.Segment, Offset: b.at.Offset + b.footprint()}
}

func (b *blob) footprint() int64 {
	if b.inline {
		return b.size()
	}
	return segment.Padded(b.size())
}

func (e *entry) append(dst []byte) []byte {
	return e.ids.append(e.body.append(appendNumbers(e.header.Append(dst), e.before)))
}

func (b *blob) append(dst []byte) []byte {
	var inline byte
	if b.inline {
		inline = 1
	}
	dst = appendNumbers(append(dst, inline), b.at.Segment, uint64(b.at.Offset))
	dst = binary.BigEndian.AppendUint32(dst, uint32(len(b.pieces)))
	for _, p := range b.pieces {
		dst = binary.BigEndian.AppendUint32(dst, p.size)
		dst = binary.BigEndian.AppendUint32(dst, p.count)
		dst = binary.BigEndian.AppendUint32(dst, p.crc)
	}
	return dst
}

func parseEntry(data []byte) (e entry, err error) {
	if len(data) < block.HeaderSize+8 {
		return entry{}, errMalformed
	}
	if e.header, err = block.ParseHeader(data[:block.HeaderSize]); err != nil {
		return entry{}, err
	}
	e.before = binary.BigEndian.Uint64(data[block.HeaderSize:])
	if e.body, data, err = parseBlob(data[block.HeaderSize+8:], e.header.Count); err != nil {
		return entry{}, err
	}
	if e.ids, data, err = parseBlob(data, e.header.Count); err != nil || len(data) > 0 {
		return entry{}, errMalformed
	}
	for _, p := range e.ids.pieces {
		if uint64(p.size) != uint64(p.count)*uint64(idSize) {
			return entry{}, errMalformed
		}
	}
	return e, nil
}

// parseBlob decodes a blob of count transactions or IDs.
func parseBlob(data []byte, count uint32) (b blob, rest []byte, err error) {
	if len(data) < blobHeadSize || data[0] > 1 {
		return blob{}, nil, errMalformed
	}
	offset, pieces := binary.BigEndian.Uint64(data[9:]), binary.BigEndian.Uint32(data[17:])
	rest = data[blobHeadSize:]
	if offset > maxOffset || uint64(pieces) > uint64(len(rest)/pieceRecordSize) {
		return blob{}, nil, errMalformed
	}
	b = blob{
		inline: data[0] == 1,
		at:     segment.Position{Segment: binary.BigEndian.Uint64(data[1:]), Offset: int64(offset)},
		pieces: make([]piece, pieces),
	}
	var total uint64
	for i := range b.pieces {
		p := piece{binary.BigEndian.Uint32(rest), binary.BigEndian.Uint32(rest[4:]), binary.BigEndian.Uint32(rest[8:])}
		if p.count == 0 || p.count > p.size || p.size > maxPieceSize {
			return blob{}, nil, errMalformed
		}
		b.pieces[i], rest, total = p, rest[pieceRecordSize:], total+uint64(p.count)
	}
	if total != uint64(count) || b.size() > maxBlobSize {
		return blob{}, nil, errMalformed
	}
	return b, rest, nil
}
