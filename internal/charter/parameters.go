package charter

import (
	"fmt"

	"github.com/mibft/mib/ledger/block"
)

// Limits of Parameters.
const (
	MaxOverlap         = 32
	MaxDuplicateWindow = 64 << 20
	MaxBatchTxs        = 1 << 20

	MinBatchBytes = block.MaxTxSize + 4 // the largest transaction and its length
	MaxBatchBytes = 16 << 20
)

// Parameters must be equal on all replicas.
type Parameters struct {
	Overlap         int // epochs open at once
	DuplicateWindow int // transactions among which a repeat is recognised
	MaxBatchTxs     int // in one proposal
	MaxBatchBytes   int // in one proposal, with 4 bytes of length a transaction
	Compression     Compression
}

// ParameterError is a fault in the parameter that has this Key in cluster.toml.
type ParameterError struct{ Key, Message string }

func (e *ParameterError) Error() string { return e.Message }

type parameter struct {
	key         string
	value       *int
	least, most int
}

// list is in the order of the encoding.
func (p *Parameters) list() []parameter {
	return []parameter{
		{"overlap", &p.Overlap, 1, MaxOverlap},
		{"duplicate_window", &p.DuplicateWindow, 1, MaxDuplicateWindow},
		{"max_batch_txs", &p.MaxBatchTxs, 1, MaxBatchTxs},
		{"max_batch_bytes", &p.MaxBatchBytes, MinBatchBytes, MaxBatchBytes},
	}
}

// Check checks the parameters of n replicas against their limits and each other.
func (p Parameters) Check(n int) error {
	for _, q := range p.list() {
		if *q.value < q.least || *q.value > q.most {
			return &ParameterError{q.key, fmt.Sprintf("%s = %d is out of range: use %d to %d", q.key, *q.value, q.least, q.most)}
		}
	}
	// A transaction must stay in the window while any open epoch may repeat it.
	if open := int64(p.Overlap) * int64(n) * int64(p.MaxBatchTxs); int64(p.DuplicateWindow) <= open {
		return &ParameterError{"duplicate_window", fmt.Sprintf(
			"duplicate_window = %d must exceed overlap × n × max_batch_txs = %d: raise it, or lower overlap or max_batch_txs", p.DuplicateWindow, open)}
	}
	return nil
}
