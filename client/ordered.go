package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
)

// ErrOutOfOrder is for an ordered submission whose receipts show another order.
var ErrOutOfOrder = errors.New("the log's order is not the input's")

// A Sequence commits transactions in the order in which it is given them, over
// any number of calls, retries and failovers. Other clients' transactions may
// lie between them. Calls take turns.
type Sequence struct {
	client *Client

	mu     sync.Mutex
	runs   []run // the indexes so far, ascending, as far back as a repeat is recognised
	broken error
}

// A run is the indexes from first up to, but without, end.
type run struct{ first, end uint64 }

// NewSequence starts an ordered submission.
func (c *Client) NewSequence() *Sequence { return &Sequence{client: c} }

// SubmitOrdered is a Sequence of one call.
func (c *Client) SubmitOrdered(ctx context.Context, txs [][]byte) ([]Receipt, error) {
	return c.NewSequence().Submit(ctx, txs)
}

// Submit commits transactions after those of earlier calls, and returns their
// verified receipts. One request is open at a time, so give it many at once.
// Bytes that occur twice are committed once, at their first place.
//
// The order holds as long as the replicas that were given the transactions are
// correct, and nobody else submits the same bytes. Otherwise the error is
// ErrOutOfOrder. After an error the receipts are those of the first
// transactions, which are in order, and the rest may or may not commit. Since
// later ones could overtake those, the Sequence then refuses to go on: start a
// new one with the transactions that have no receipt.
func (s *Sequence) Submit(ctx context.Context, txs [][]byte) ([]Receipt, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.broken != nil {
		return nil, fmt.Errorf("the sequence ended at an earlier failure: %w", s.broken)
	}
	if err := checkTxs(txs); err != nil {
		return nil, err
	}
	receipts := make([]Receipt, 0, len(txs))
	for len(txs) > 0 && s.broken == nil {
		b := batch{ordered: true}
		txs = b.fill(txs, s.client.Cluster())
		// The next request leaves only once this one is proved to be in the log.
		var committed []Receipt
		committed, s.broken = s.client.commit(ctx, &b)
		for i := range committed {
			if s.broken = s.place(&committed[i]); s.broken != nil {
				break
			}
			receipts = append(receipts, committed[i])
		}
	}
	return receipts, s.broken
}

// place checks that a receipt comes after all before it, or is one of them again.
func (s *Sequence) place(r *Receipt) error {
	last := len(s.runs) - 1
	switch {
	case last >= 0 && r.Index == s.runs[last].end:
		s.runs[last].end++
	case last < 0 || r.Index > s.runs[last].end:
		s.runs = append(s.runs, run{r.Index, r.Index + 1})
		for r.Index > s.runs[0].end+uint64(s.client.Cluster().config.DuplicateWindow)*2 {
			s.runs = s.runs[1:]
		}
	case s.holds(r.Index):
		r.Repeat = true
	default:
		cause := "a replica that was given it is faulty, or it was also submitted without an order"
		if r.Repeat {
			cause = "the same bytes were in the log already; add a number or nonce to commit them again"
		}
		return fmt.Errorf("%w: transaction %s is at index %d, but the one before it is at %d: %s", ErrOutOfOrder, r.ID, r.Index, s.runs[last].end-1, cause)
	}
	return nil
}

func (s *Sequence) holds(index uint64) bool {
	_, found := slices.BinarySearchFunc(s.runs, index, func(r run, index uint64) int {
		switch {
		case r.end <= index:
			return -1
		case r.first > index:
			return 1
		}
		return 0
	})
	return found
}
