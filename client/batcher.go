package client

import (
	"bytes"
	"context"
	"errors"
	"sync/atomic"
)

// batchesInFlight is how many requests Submit keeps open. Calls beyond that
// wait and then leave together, so a lone call is never delayed by a timer.
const batchesInFlight = 8

type request struct {
	ctx  context.Context
	tx   []byte
	done chan outcome
}

type outcome struct {
	receipt Receipt
	err     error
}

// Submit commits a transaction and returns its verified receipt. Concurrent
// calls share requests. Bytes that are among the latest in the log, within the
// cluster's duplicate window, get the receipt of that earlier commit. If the
// context ends first, the transaction may still commit.
func (c *Client) Submit(ctx context.Context, tx []byte) (Receipt, error) {
	if err := checkTx(tx); err != nil {
		return Receipt{}, err
	}
	if ctx.Err() != nil {
		return Receipt{}, interrupted(ctx, nil)
	}
	// The copy lets the caller reuse tx even after giving up.
	r := &request{ctx: ctx, tx: bytes.Clone(tx), done: make(chan outcome, 1)}
	for queue := c.queue; ; queue = nil {
		select {
		case queue <- r:
		case o := <-r.done:
			return o.receipt, o.err
		case <-ctx.Done():
			return Receipt{}, interrupted(ctx, c.view.Load().roster.lastTrouble())
		case <-c.life.Done():
			return Receipt{}, ErrClosed
		}
	}
}

func (c *Client) runBatches() {
	var next *request
	for {
		if next == nil {
			select {
			case next = <-c.queue:
			case <-c.life.Done():
				return
			}
		}
		var b batch
		var requests []*request
		for next != nil && b.add(next.tx, c.Cluster()) {
			requests = append(requests, next)
			select {
			case next = <-c.queue:
			default:
				next = nil
			}
		}
		c.serve(&b, requests)
	}
}

func (c *Client) serve(b *batch, requests []*request) {
	ctx, release := whileWanted(requests)
	receipts, err := c.commit(ctx, b)
	abandoned := ctx.Err() != nil
	release()
	switch {
	case abandoned: // each caller has its own context's error
	case errors.Is(err, ErrRejected) && len(requests) > 1:
		// A batch is refused whole, and one caller must not fail the others.
		for _, half := range [][]*request{requests[:len(requests)/2], requests[len(requests)/2:]} {
			part := batch{since: b.since, inDoubt: b.inDoubt}
			for _, r := range half {
				part.add(r.tx, c.Cluster())
			}
			c.serve(&part, half)
		}
	default:
		for i, r := range requests {
			o := outcome{err: err}
			if err == nil {
				o.receipt = receipts[i]
			}
			r.done <- o
		}
	}
}

// whileWanted returns a context that ends when those of all requests have.
func whileWanted(requests []*request) (ctx context.Context, release func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var waiting atomic.Int64
	waiting.Store(int64(len(requests)))
	leave := func() {
		if waiting.Add(-1) == 0 {
			cancel()
		}
	}
	stops := make([]func() bool, len(requests))
	for i, r := range requests {
		stops[i] = context.AfterFunc(r.ctx, leave)
	}
	return ctx, func() {
		for _, stop := range stops {
			stop()
		}
		cancel()
	}
}
