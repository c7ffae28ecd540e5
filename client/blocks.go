package client

import (
	"context"
	"fmt"
	"iter"
	"math"

	"github.com/mibft/mib/ledger/block"
)

// Blocks yields whole verified blocks with their certificates, empty ones too, from
// a height up to the last that is certified when the loop starts. Heights start at
// 1. An error is the last thing yielded.
func (c *Client) Blocks(ctx context.Context, from uint64) iter.Seq2[*block.Block, error] {
	return c.blocks(ctx, from, false)
}

// FollowBlocks is Blocks without an end, as Follow is to Read.
func (c *Client) FollowBlocks(ctx context.Context, from uint64) iter.Seq2[*block.Block, error] {
	return c.blocks(ctx, from, true)
}

func (c *Client) blocks(ctx context.Context, from uint64, follow bool) iter.Seq2[*block.Block, error] {
	return func(yield func(*block.Block, error) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		if _, err := c.Length(ctx); err != nil {
			yield(nil, err)
			return
		}
		r := reader{client: c, height: max(from, 1), last: math.MaxUint64}
		if !follow {
			r.last, _ = c.head.get()
		}
		for r.fetchAhead(ctx); len(r.pending) > 0; r.fetchAhead(ctx) {
			b, height := <-r.pending[0], r.height-uint64(len(r.pending))
			r.pending = r.pending[1:]
			if b.err != nil {
				yield(nil, fmt.Errorf("block %d: %w", height, b.err))
				return
			}
			if !yield(b.whole(), nil) {
				return
			}
		}
	}
}

// whole converts what has been verified.
func (f *fetched) whole() *block.Block {
	h := f.header
	b := &block.Block{IDs: f.ids, Body: [][]byte{f.body}, Header: block.Header{
		Height: h.Height, FirstIndex: h.FirstIndex, Count: h.Count, Parent: h.Parent, TxRoot: h.TxRoot,
	}}
	for _, replica := range h.Accepted {
		b.Header.Accepted.Add(replica)
	}
	for _, s := range f.certificate {
		b.Certificate = append(b.Certificate, block.Signature{Replica: s.Replica, Bytes: [64]byte(s.Signature)})
	}
	return b
}
