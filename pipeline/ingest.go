package pipeline

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/wire"
)

// The limits of one submission.
const (
	MaxSubmissionBytes = 8 << 20
	MaxSubmissionTxs   = 65536
)

// submissionOverhead is the memory of a submission however small it is.
const submissionOverhead = 1 << 10

var (
	// ErrBusy means that the mempool is full. Nothing was admitted.
	ErrBusy = errors.New("the mempool is full: retry shortly")
	// ErrTooOld means that a retry has outlived the duplicate window. Nothing was admitted.
	ErrTooOld = errors.New("the duplicate window no longer reaches back to 'since', so the transaction may be committed already: " +
		"search the log from there")
)

// Position is a transaction's place in the log.
type Position = mempool.Position

// SubmitOptions adjust one submission.
type SubmitOptions struct {
	// NoWait returns once the transactions are in the mempool, which is not durable.
	NoWait bool
	// Since, if HasSince, is the log's length before the first try. It keeps a
	// retry from committing twice however late it comes.
	Since    uint64
	HasSince bool
	// Private never passes the transactions to a peer in plain text. They then
	// commit only if this replica's proposals are accepted.
	Private bool
	// Ordered commits the new transactions in the batch's order. It implies Private.
	Ordered bool
	// Source is any number that is the same for one client's submissions, or 0.
	// The mempool learns by it who writes to every replica.
	Source uint64
}

// room is the mempool's budget in bytes.
type room struct {
	limit   int64
	used    atomic.Int64
	refused atomic.Uint64
}

// take adds size to what a holder has. One holder alone may exceed the limit,
// or the largest submission would never fit a small budget.
func (r *room) take(size, held int64) bool {
	for {
		used := r.used.Load()
		if used+size > r.limit && used > held {
			r.refused.Add(1)
			return false
		}
		if r.used.CompareAndSwap(used, used+size) {
			return true
		}
	}
}

// Submission is room in the mempool for one batch. End it with Submit or Cancel.
type Submission struct {
	replica *Replica
	buffer  *wire.Buffer
	held    int64
	ticket  mempool.Ticket
	began   time.Time
	done    chan struct{}
	refused bool // the replica is no member
}

// waiters finds the submission of a ticket that the core holds.
type waiters map[*mempool.Ticket]*Submission

// Reserve takes room for a batch of size bytes, before it is read.
func (r *Replica) Reserve(size int) (*Submission, error) {
	select {
	case <-r.done:
		return nil, ErrStopped
	default:
	}
	if r.members.Load().Self < 0 {
		return nil, ErrNotMember
	}
	if size < 0 || size > MaxSubmissionBytes {
		return nil, fmt.Errorf("%w: a submission holds at most %d bytes, not %d", block.ErrTxTooLarge, MaxSubmissionBytes, size)
	}
	// The transactions cannot be counted yet. Guessing at their overhead here
	// spares most refusals the reading of a body.
	held := int64(submissionOverhead + size + size*3/4)
	if !r.room.take(held, 0) {
		return nil, ErrBusy
	}
	return r.newSubmission(size, held), nil
}

func (r *Replica) newSubmission(size int, held int64) *Submission {
	return &Submission{replica: r, buffer: wire.GetBuffer(size), held: held}
}

// Body is the batch to fill: each transaction as a 4-byte big-endian length and its bytes.
func (s *Submission) Body() []byte { return s.buffer.B }

// Truncate shortens the batch.
func (s *Submission) Truncate(size int) { s.buffer.B = s.buffer.B[:size] }

// Cancel gives the room back.
func (s *Submission) Cancel() {
	s.replica.room.used.Add(-s.held)
	s.buffer.Release()
	s.buffer, s.held = nil, 0
}

// Submit admits the batch whole or not at all, and waits until all of it is
// durably committed. If ctx ends first, the transactions still commit.
func (s *Submission) Submit(ctx context.Context, o SubmitOptions) ([]block.ID, []Position, error) {
	r, t := s.replica, &s.ticket
	if err := s.prepare(o); err != nil {
		s.Cancel()
		return nil, nil, err
	}
	if o.NoWait {
		return t.IDs, nil, r.admit(s)
	}
	r.inbox.post(func(m *mail) { m.submissions = append(m.submissions, s) })
	return s.await(ctx)
}

func (s *Submission) await(ctx context.Context) ([]block.ID, []Position, error) {
	r, t := s.replica, &s.ticket
	select {
	case <-s.done:
	case <-r.done:
		return nil, nil, ErrStopped
	case <-ctx.Done():
		return nil, nil, ctx.Err()
	}
	if err := s.refusal(); err != nil {
		return nil, nil, err
	}
	return t.IDs, t.Positions, r.fillHeights(t.Positions)
}

// prepare validates and hashes the batch, and settles its true cost.
func (s *Submission) prepare(o SubmitOptions) error {
	s.began, s.done = time.Now(), make(chan struct{})
	txs, err := block.CountTxs(s.buffer.B, MaxSubmissionTxs)
	if err != nil {
		return err
	}
	cost := int64(submissionOverhead + cap(s.buffer.B) + txs*mempool.TxOverhead)
	if cost <= s.held {
		s.replica.room.used.Add(cost - s.held)
	} else if !s.replica.room.take(cost-s.held, s.held) {
		return ErrBusy
	}
	s.held = cost
	s.ticket.Body, s.ticket.IDs = s.buffer.B, block.AppendIDs(make([]block.ID, 0, txs), s.buffer.B)
	s.ticket.Private, s.ticket.Ordered, s.ticket.Source = o.Private, o.Ordered, o.Source
	if o.HasSince {
		s.ticket.Since = &o.Since
	}
	s.replica.timings.ingest.observe(time.Since(s.began))
	return nil
}

// admit puts a submission in the mempool and returns the verdict at once.
func (r *Replica) admit(s *Submission) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stopped {
		return ErrStopped
	}
	r.submit(s)
	r.inbox.post(func(*mail) {})
	return s.refusal()
}

func (s *Submission) refusal() error {
	switch {
	case s.refused:
		return ErrNotMember
	case s.ticket.TooOld:
		return ErrTooOld
	}
	return nil
}

func (r *Replica) submit(s *Submission) {
	r.waiters[&s.ticket] = s
	if r.seat.Role == core.Member {
		r.core.Submit(&s.ticket)
	} else {
		r.refuse(&s.ticket)
	}
}

func (r *Replica) acknowledge(t *mempool.Ticket) {
	s := r.waiters[t]
	delete(r.waiters, t)
	r.timings.total.observe(time.Since(s.began))
	s.Cancel()
	close(s.done)
}

// fillHeights completes the positions of repeats, whose index alone is in the window.
func (r *Replica) fillHeights(positions []Position) (err error) {
	var header block.Header
	for i := range positions {
		p := &positions[i]
		if p.Height != 0 {
			continue
		}
		if p.Index < header.FirstIndex || p.Index >= header.End() {
			if header, err = r.ledger.HeaderOf(p.Index); err != nil {
				return err
			}
		}
		p.Height = header.Height
	}
	return nil
}
