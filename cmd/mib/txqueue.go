package main

import (
	"context"
	"sync/atomic"
)

// Input is read ahead by at most this much while a batch commits.
const (
	readAheadTxs        = 8192
	orderedReadAheadTxs = 65536 // the replica idles between two ordered batches, so they are larger
	readAheadBytes      = 8 << 20
)

// A txQueue lets input gather while a batch commits, so that a typed line goes
// at once and a large file goes in large batches.
type txQueue struct {
	txs   chan []byte
	bytes atomic.Int64
	taken chan struct{}
	err   error // set before txs closes
}

func newTxQueue(capacity int) *txQueue {
	return &txQueue{txs: make(chan []byte, capacity), taken: make(chan struct{}, 1)}
}

func (q *txQueue) put(tx []byte) error {
	for q.bytes.Load() > readAheadBytes {
		<-q.taken
	}
	q.bytes.Add(int64(len(tx)))
	q.txs <- tx
	return nil
}

func (q *txQueue) finish(err error) {
	q.err = err
	close(q.txs)
}

// take returns what has gathered, or nothing and the input's error at its end.
func (q *txQueue) take(ctx context.Context) ([][]byte, error) {
	var txs [][]byte
	select {
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	case tx, ok := <-q.txs:
		if !ok {
			return nil, q.err
		}
		txs = append(txs, tx)
	}
	for range len(q.txs) {
		txs = append(txs, <-q.txs)
	}
	for _, tx := range txs {
		q.bytes.Add(-int64(len(tx)))
	}
	select {
	case q.taken <- struct{}{}:
	default:
	}
	return txs, nil
}
