package types

import (
	"encoding/binary"
	"fmt"
)

// PositionsMediaType, in Accept, asks POST /v1/txs for its binary answer:
// PositionSize bytes a transaction, in order. With wait=false it is empty.
const PositionsMediaType = "application/vnd.mib.positions.v1"

// PositionSize is a big-endian index and height.
const PositionSize = 16

// AppendPosition appends one record of the binary answer.
func AppendPosition(dst []byte, index, height uint64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(dst, index), height)
}

// CheckPositions reports whether a binary answer has exactly count records.
func CheckPositions(answer []byte, count int) error {
	if len(answer) != count*PositionSize {
		return fmt.Errorf("the answer to %d transactions has %d bytes, not %d", count, len(answer), count*PositionSize)
	}
	return nil
}

// PositionAt returns record i of an answer that passed CheckPositions.
func PositionAt(answer []byte, i int) (index, height uint64) {
	record := answer[i*PositionSize:]
	return binary.BigEndian.Uint64(record), binary.BigEndian.Uint64(record[8:])
}
