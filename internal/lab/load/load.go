// Package load generates transactions, submits them, and measures throughput
// and latency.
//
// A closed loop keeps a fixed number in flight. An open loop follows a schedule
// and counts latency from the time that the schedule gave, so a slow target
// cannot hide its delay by holding the generator up.
package load

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// tick is how often an open loop sends what has become due.
	tick = time.Millisecond
	// MaxRequests is the most requests in flight at one target.
	MaxRequests = 256

	firstBackoff = 10 * time.Millisecond
	maxBackoff   = time.Second
)

// Position is where a transaction was committed.
type Position struct{ Index, Height uint64 }

// Target takes transactions, from many goroutines at once.
type Target interface {
	// Submit returns once all transactions of the batch are committed, with
	// their positions filled in. After a success it no longer uses the batch.
	// Any error but a *RetryError ends the run.
	Submit(ctx context.Context, batch []byte, positions []Position) error
}

// RetryError is a failure after which the same batch is sent again.
type RetryError struct {
	Busy bool // back-pressure rather than a fault
	Err  error
}

func (e *RetryError) Error() string { return e.Err.Error() }
func (e *RetryError) Unwrap() error { return e.Err }

// Options describe a run.
type Options struct {
	Source     Source
	Rate       float64 // transactions a second over all targets; 0 is a closed loop
	InFlight   int     // transactions per target in a closed loop
	RequestTxs int     // the most transactions in one request

	Warmup, Duration time.Duration
	// Patience is how long to wait for answers once the time is up.
	Patience time.Duration
}

// request is a range of the source's transactions.
type request struct {
	first uint64
	count int
	made  time.Time
}

type run struct {
	Options
	began   time.Time
	window  window
	fail    context.CancelCauseFunc
	senders sync.WaitGroup
	buffers sync.Pool

	mu      sync.Mutex
	result  *Result
	indexes indexSet
	answers int
}

var errOutOfPatience = errors.New("out of patience")

// Run loads the targets for the warm-up and the duration, then waits for the
// outstanding answers.
func Run(ctx context.Context, targets []Target, o Options) (*Result, error) {
	if len(targets) == 0 || o.Source.TxSize < MinTxSize || o.RequestTxs < 1 || o.Duration <= 0 || o.Rate <= 0 && o.InFlight < 1 {
		return nil, fmt.Errorf("a load on %d targets with %+v is empty", len(targets), o)
	}
	r := &run{Options: o, began: time.Now(), result: new(Result), indexes: indexSet{}}
	r.window = window{r.began.Add(o.Warmup), r.began.Add(o.Warmup + o.Duration)}
	r.buffers.New = func() any { return new(buffer) }
	ctx, r.fail = context.WithCancelCause(ctx)
	defer r.fail(nil)
	ctx, cancel := context.WithDeadlineCause(ctx, r.window.end.Add(o.Patience), errOutOfPatience)
	defer cancel()

	if o.Rate > 0 {
		r.openLoop(ctx, targets)
	} else {
		r.closedLoop(ctx, targets)
	}
	r.senders.Wait()
	if err := context.Cause(ctx); err != nil && !errors.Is(err, errOutOfPatience) {
		return nil, err
	}
	return r.result, nil
}

func (r *run) closedLoop(ctx context.Context, targets []Target) {
	var next atomic.Uint64
	for left := r.InFlight; left > 0; left -= r.RequestTxs {
		count := min(left, r.RequestTxs)
		for _, target := range targets {
			r.senders.Go(func() {
				for now := time.Now(); now.Before(r.window.end) && ctx.Err() == nil; now = time.Now() {
					r.send(ctx, target, request{first: next.Add(uint64(count)) - uint64(count), count: count, made: now})
				}
			})
		}
	}
}

// due is when an open loop should send a transaction.
func (r *run) due(number uint64) time.Time {
	return r.began.Add(time.Duration(float64(number) / r.Rate * float64(time.Second)))
}

// dueBy is how many transactions an open loop should have sent by t.
func (r *run) dueBy(t time.Time) uint64 { return uint64(t.Sub(r.began).Seconds()*r.Rate) + 1 }

func (r *run) openLoop(ctx context.Context, targets []Target) {
	// A request takes a turn and gives it back, so that the targets alternate
	// and a stalled one is soon passed over.
	turns := make(chan Target, len(targets)*MaxRequests)
	for i := range cap(turns) {
		turns <- targets[i%len(targets)]
	}
	sending, cancel := context.WithDeadline(ctx, r.window.end)
	defer cancel()
	var next uint64
	for all := r.dueBy(r.window.end); next < all && ctx.Err() == nil; {
		target, ok := takeTurn(sending, turns)
		if !ok {
			r.recordAbandoned(request{first: next, count: int(all - next)}, &r.result.Unsent)
			return
		}
		backlog := min(max(r.dueBy(time.Now()), next+1), all) - next
		q := request{first: next, count: int(min(backlog, uint64(r.RequestTxs)))}
		next += uint64(q.count)
		r.senders.Go(func() {
			r.send(ctx, target, q)
			turns <- target
		})
		if backlog == uint64(q.count) {
			sleep(sending, max(tick, time.Until(r.due(next))))
		}
	}
}

// takeTurn prefers a free turn to giving up.
func takeTurn(ctx context.Context, turns <-chan Target) (Target, bool) {
	if len(turns) > 0 {
		return <-turns, true
	}
	select {
	case target := <-turns:
		return target, true
	case <-ctx.Done():
		return nil, false
	}
}

type buffer struct {
	batch     []byte
	positions []Position
}

// send submits a request until it is answered or the run ends.
func (r *run) send(ctx context.Context, target Target, q request) {
	b := r.buffers.Get().(*buffer)
	b.batch = r.Source.AppendBatch(b.batch[:0], q.first, q.count)
	b.positions = append(b.positions[:0], make([]Position, q.count)...)
	for backoff := firstBackoff; ctx.Err() == nil; backoff = min(2*backoff, maxBackoff) {
		err := target.Submit(ctx, b.batch, b.positions)
		if err == nil {
			r.recordAnswer(q, b.positions, time.Now())
			if backoff == firstBackoff { // a failed attempt may still be reading the batch
				r.buffers.Put(b)
			}
			return
		}
		if retry, ok := errors.AsType[*RetryError](err); ok && ctx.Err() == nil {
			r.recordRetry(retry)
			sleep(ctx, backoff/2+rand.N(backoff))
		} else if ctx.Err() == nil {
			r.fail(err)
		}
	}
	r.recordAbandoned(q, &r.result.Unanswered)
}

func sleep(ctx context.Context, d time.Duration) {
	if d <= 0 {
		return
	}
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}
