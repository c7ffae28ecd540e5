// Package acks tells a submitter when its transactions are committed. It stands
// in for the client API that the peers are measured without.
package acks

import (
	"bytes"
	"context"
	"encoding/binary"
	"sync"

	"github.com/mibft/mib/internal/lab/load"
)

// KeySize is how many leading bytes tell generated transactions apart.
const KeySize = 16

// Table holds the transactions that were submitted at one node.
type Table struct {
	mu        sync.Mutex
	waiting   map[[KeySize]byte]slot
	committed uint64
}

type slot struct {
	request *request
	place   int
}

type request struct {
	txs       [][]byte
	positions []load.Position
	left      int
	done      chan struct{}
}

// Split cuts a batch into its transactions, which alias it.
func Split(batch []byte) (txs [][]byte) {
	for len(batch) > 0 {
		end := 4 + binary.BigEndian.Uint32(batch)
		txs, batch = append(txs, batch[4:end:end]), batch[end:]
	}
	return txs
}

// Await passes each transaction to submit, and waits until all are committed.
func (t *Table) Await(ctx context.Context, txs [][]byte, positions []load.Position, submit func(tx []byte) error) error {
	r := &request{txs: txs, positions: positions, left: len(txs), done: make(chan struct{})}
	t.mu.Lock()
	if t.waiting == nil {
		t.waiting = map[[KeySize]byte]slot{}
	}
	for i, tx := range txs {
		t.waiting[[KeySize]byte(tx)] = slot{r, i}
	}
	t.mu.Unlock()
	for _, tx := range txs {
		if err := submit(tx); err != nil {
			return err
		}
	}
	select {
	case <-r.done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Waiting returns copies of the transactions that are not committed yet.
func (t *Table) Waiting() (txs [][]byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, s := range t.waiting {
		txs = append(txs, bytes.Clone(s.request.txs[s.place]))
	}
	return txs
}

// Commit reports the node's next block.
func (t *Table) Commit(height uint64, txs [][]byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, tx := range txs {
		if s, ok := t.waiting[[KeySize]byte(tx)]; ok {
			delete(t.waiting, [KeySize]byte(tx))
			s.request.positions[s.place] = load.Position{Index: t.committed, Height: height}
			if s.request.left--; s.request.left == 0 {
				close(s.request.done)
			}
		}
		t.committed++
	}
}
