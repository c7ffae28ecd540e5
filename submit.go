package mib

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mibft/mib/internal/api"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/pipeline"
)

// MaxTxSize is the size of the largest transaction, in bytes.
const MaxTxSize = 1 << 20

var (
	// ErrStopped is returned once the replica has stopped. [Replica.Err] has the cause.
	ErrStopped = errors.New("the replica has stopped")
	// ErrNotAdmitted is returned, wrapped with the application's own error, when
	// [Application.Admit] refuses a transaction.
	ErrNotAdmitted = api.ErrNotAdmitted
)

// busyPause is the wait between tries while the mempool is full.
const busyPause = 10 * time.Millisecond

// Position is where a transaction lies in the log.
type Position struct {
	Index  uint64 // from 0, without gaps
	Height uint64 // of its block, from 1
}

// Submit returns a transaction's position once it is durably committed; the
// application may not have applied it yet. It waits while the mempool is full.
//
// After an error from ctx or ErrStopped the transaction may still commit.
// Submitting it again within the duplicate window returns its first position.
func (r *Replica) Submit(ctx context.Context, tx []byte) (Position, error) {
	if err := checkSize(tx); err != nil {
		return Position{}, err
	}
	positions, err := r.submitPart(ctx, [][]byte{tx}, pipeline.SubmitOptions{})
	if err != nil {
		return Position{}, err
	}
	return Position{Index: positions[0].Index, Height: positions[0].Height}, nil
}

func checkSize(tx []byte) error {
	if len(tx) == 0 || len(tx) > MaxTxSize {
		return fmt.Errorf("a transaction is 1 to %d bytes, not %d", MaxTxSize, len(tx))
	}
	return nil
}

// submitPart commits what fits one submission, and waits while the mempool is full.
func (r *Replica) submitPart(ctx context.Context, txs [][]byte, o pipeline.SubmitOptions) ([]pipeline.Position, error) {
	for ctx.Err() == nil {
		positions, err := r.trySubmit(ctx, txs, o)
		if errors.Is(err, pipeline.ErrStopped) {
			return nil, ErrStopped
		}
		if !errors.Is(err, pipeline.ErrBusy) {
			return positions, err
		}
		select {
		case <-time.After(busyPause):
		case <-ctx.Done():
		}
	}
	return nil, ctx.Err()
}

func (r *Replica) trySubmit(ctx context.Context, txs [][]byte, o pipeline.SubmitOptions) ([]pipeline.Position, error) {
	size := 0
	for _, tx := range txs {
		size += block.LengthSize + len(tx)
	}
	submission, err := r.pipeline.Reserve(size)
	if err != nil {
		return nil, err
	}
	body := submission.Body()[:0]
	for _, tx := range txs {
		body = block.AppendTx(body, tx) // fills it exactly
	}
	if err := r.admit.Check(ctx, api.Pipeline(r.pipeline), submission); err != nil {
		return nil, err
	}
	_, positions, err := submission.Submit(ctx, o)
	return positions, err
}

// WaitApplied returns once the application has applied the transaction at index,
// or has restored a snapshot from after it. See also [ErrDiverged].
func (r *Replica) WaitApplied(ctx context.Context, index uint64) error {
	if r.applier == nil {
		return errors.New("the replica has no application; set Options.Application")
	}
	for stopped := false; ; {
		applied, advanced, diverged := r.applier.progress()
		if diverged != nil || index < applied {
			return diverged
		}
		if stopped {
			return ErrStopped
		}
		select {
		case <-advanced:
		case <-r.done:
			stopped = true
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
