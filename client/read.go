package client

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"time"

	"github.com/mibft/mib/ledger/block"
)

const (
	// blocksAhead is how many blocks a reader that is behind fetches at once.
	blocksAhead = 4
	// longPoll is how long a replica holds a request for a block that it lacks.
	longPoll = 5 * time.Second
)

// Entry is a committed transaction. Its JSON is a line of GET /v1/log.
type Entry struct {
	Index  uint64 `json:"index"`
	Height uint64 `json:"height"`
	ID     Hash   `json:"id"`
	// Tx may be kept, but holds its whole block in memory: copy it to keep it long.
	Tx []byte `json:"tx"`
	// Control marks a record with which the members decide on a change of members.
	Control bool `json:"control,omitempty"`
}

// Read yields the verified log in order, from an index up to the Length that
// it has when the loop starts. An error is the last thing yielded.
func (c *Client) Read(ctx context.Context, from uint64) iter.Seq2[Entry, error] {
	return c.entries(ctx, from, false)
}

// Follow is Read without an end: it waits for new transactions, and for an
// index that does not exist yet. Options.Timeout does not bound that wait, so
// it also outlasts a restart of the whole cluster.
func (c *Client) Follow(ctx context.Context, from uint64) iter.Seq2[Entry, error] {
	return c.entries(ctx, from, true)
}

func (c *Client) entries(ctx context.Context, from uint64, follow bool) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		r := reader{client: c, next: from}
		if err := r.run(ctx, follow, yield); err != nil {
			yield(Entry{}, err)
		}
	}
}

type reader struct {
	client  *Client
	next    uint64         // the index to yield next
	height  uint64         // the block to fetch next
	last    uint64         // the last block to fetch
	pending []chan fetched // oldest first
}

type fetched struct {
	header      *Header
	certificate []Signature
	body        []byte
	ids         []block.ID // nil if the block lies before what is wanted
	err         error
}

func (r *reader) run(ctx context.Context, follow bool, yield func(Entry, error) bool) error {
	if err := r.seek(ctx); err != nil {
		return err
	}
	if follow {
		r.last = math.MaxUint64
	}
	for r.fetchAhead(ctx); len(r.pending) > 0; r.fetchAhead(ctx) {
		b := <-r.pending[0]
		r.pending = r.pending[1:]
		if b.err != nil {
			return fmt.Errorf("index %d: %w", r.next, b.err)
		}
		for i, id := range b.ids {
			var tx []byte
			tx, b.body = block.NextTx(b.body)
			if b.header.FirstIndex+uint64(i) < r.next {
				continue
			}
			control := r.client.Cluster().marks(b.header.Height, tx)
			if !yield(Entry{Index: r.next, Height: b.header.Height, ID: id, Tx: tx[:len(tx):len(tx)], Control: control}, nil) {
				return nil
			}
			r.next++
		}
	}
	return nil
}

// seek finds the log's end, and the block to start from.
func (r *reader) seek(ctx context.Context) error {
	if _, err := r.client.Length(ctx); err != nil {
		return err
	}
	height, length := r.client.head.get()
	r.height, r.last = height+1, height
	if r.next >= length {
		return nil
	}
	for {
		receipt, err := r.client.Receipt(ctx, r.next)
		r.height = receipt.Height
		// The index is certified, so replicas that lack it are only behind.
		if !errors.Is(err, ErrNotFound) {
			return err
		}
		sleep(ctx, longPause)
	}
}

// fetchAhead starts on the blocks that are known to exist, or else on one more.
func (r *reader) fetchAhead(ctx context.Context) {
	known, _ := r.client.head.get()
	for r.height <= r.last && (len(r.pending) == 0 || len(r.pending) < blocksAhead && r.height <= known) {
		done := make(chan fetched, 1)
		go func(height, from uint64) { done <- r.client.awaitBlock(ctx, height, from) }(r.height, r.next)
		r.pending = append(r.pending, done)
		r.height++
	}
}

// awaitBlock fetches a block, however long it takes to appear.
func (c *Client) awaitBlock(ctx context.Context, height, from uint64) (b fetched) {
	for {
		op := c.beginFetch(ctx, height)
		b.err = op.failOver(func(s session) error {
			certified, err := s.header(height)
			if err != nil {
				return err
			}
			b.certificate = certified.Certificate
			if b.header = &certified.Header; b.header.Count > 0 && b.header.end() > from {
				b.body, b.ids, err = s.body(b.header)
			}
			return err
		})
		op.finish()
		if !errors.Is(b.err, ErrNotFound) {
			return b
		}
		sleep(ctx, firstPause)
	}
}

func (c *Client) beginFetch(ctx context.Context, height uint64) *operation {
	if known, _ := c.head.get(); height <= known {
		return c.begin(ctx, reading)
	}
	op := c.beginWithin(ctx, reading, 0)
	op.patience += longPoll
	// While the log is idle, going round all replicas would wait for the stalled ones too.
	op.hasty = true
	return op
}
