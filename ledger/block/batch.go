// Package block defines what a replica commits and a client verifies: batches
// of transactions, hash-chained headers and their certificates.
//
// A header commits to its parent and, through a Merkle root, to the ID of each
// of its transactions. A certificate holds f+1 signatures of a header, so at
// least one comes from a correct replica that has stored the block.
package block

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/zeebo/blake3"

	"github.com/mibft/mib/internal/lanehash"
)

// MaxTxSize is the length of the largest transaction.
const MaxTxSize = 1 << 20

// LengthSize is the size of the big-endian length that precedes each
// transaction of a batch.
const LengthSize = 4

// ID is the BLAKE3-256 hash of a transaction.
type ID = [32]byte

// Hash is a BLAKE3 hash of a header, a Merkle tree or a cluster's description.
type Hash = [32]byte

// The ways in which a batch can be malformed.
var (
	ErrEmptyTx    = errors.New("empty transaction: send at least 1 byte")
	ErrTxTooLarge = errors.New("transaction too large: the limit is 1 MiB")
	ErrTruncated  = errors.New("truncated batch: each transaction is a 4-byte big-endian length and that many bytes")
	ErrTooManyTxs = errors.New("too many transactions")
)

// TxID returns the ID of a transaction.
func TxID(tx []byte) ID { return blake3.Sum256(tx) }

// AppendTx appends a transaction to a batch.
func AppendTx(batch, tx []byte) []byte {
	return append(binary.BigEndian.AppendUint32(batch, uint32(len(tx))), tx...)
}

// CountTxs validates a batch of at most maxTxs transactions and counts them.
func CountTxs(batch []byte, maxTxs int) (int, error) {
	count := 0
	for rest := batch; len(rest) > 0; count++ {
		if count >= maxTxs {
			return 0, fmt.Errorf("%w: the limit is %d a batch", ErrTooManyTxs, maxTxs)
		}
		size, err := firstTxSize(rest)
		if err != nil {
			return 0, fmt.Errorf("transaction %d at byte %d: %w", count, len(batch)-len(rest), err)
		}
		rest = rest[LengthSize+size:]
	}
	return count, nil
}

func firstTxSize(batch []byte) (int, error) {
	if len(batch) < LengthSize {
		return 0, ErrTruncated
	}
	switch size := binary.BigEndian.Uint32(batch); {
	case size == 0:
		return 0, ErrEmptyTx
	case size > MaxTxSize:
		return 0, ErrTxTooLarge
	case int(size) > len(batch)-LengthSize:
		return 0, ErrTruncated
	default:
		return int(size), nil
	}
}

// NextTx splits the first transaction off a non-empty batch that CountTxs has
// accepted. Both results point into batch.
func NextTx(batch []byte) (tx, rest []byte) {
	end := LengthSize + int(binary.BigEndian.Uint32(batch))
	return batch[LengthSize:end:end], batch[end:]
}

// A txGroup holds enough transactions to fill the hash lanes many times over.
type txGroup [256][]byte

var txGroups = sync.Pool{New: func() any { return new(txGroup) }}

// AppendIDs appends the ID of each transaction of a batch that CountTxs has
// accepted. It does not allocate if ids has room.
func AppendIDs(ids []ID, batch []byte) []ID {
	group := txGroups.Get().(*txGroup)
	defer txGroups.Put(group)
	for len(batch) > 0 {
		count := 0
		for ; count < len(group) && len(batch) > 0; count++ {
			group[count], batch = NextTx(batch)
		}
		start := len(ids)
		ids = slices.Grow(ids, count)[:start+count]
		lanehash.Sum(ids[start:], group[:count])
		clear(group[:count]) // the pool must not pin the batch
	}
	return ids
}
