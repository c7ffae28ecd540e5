package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/mibft/mib/internal/api/types"
)

// Find returns the verified receipt of the transaction with an ID. Replicas know
// the IDs of the cluster's duplicate window only, so ErrNotFound means that it
// is not committed or is older than that.
func (c *Client) Find(ctx context.Context, id Hash) (Receipt, error) {
	var receipt Receipt
	op := c.begin(ctx, reading)
	defer op.finish()
	err := op.failOver(func(s session) (err error) {
		receipt, err = s.find(id)
		return err
	})
	if err != nil {
		return Receipt{}, fmt.Errorf("transaction %s: %w", id, err)
	}
	return receipt, nil
}

func (s session) find(id Hash) (Receipt, error) {
	var result types.Result
	if err := s.getJSON("/v1/tx/"+id.String(), &result); err != nil {
		// Not every version of the replica gives this refusal a code.
		if refused, ok := errors.AsType[*refusal](err); ok && refused.status == http.StatusNotFound && refused.cause == nil {
			refused.cause = ErrNotFound
		}
		return Receipt{}, err
	}
	receipt, err := s.receipt(result.Index)
	if err != nil {
		return Receipt{}, err
	}
	return receipt, receipt.checkID(id)
}

// Oldest returns the first index that a replica within reach still serves: the
// place to Read or Follow from when the log may have been pruned.
func (c *Client) Oldest(ctx context.Context) (uint64, error) { return c.Tail(ctx, ^uint64(0)) }

// Tail returns the index from which Read or Follow yields the last n
// transactions, or all that are retained if those are fewer.
func (c *Client) Tail(ctx context.Context, n uint64) (uint64, error) {
	op := c.begin(ctx, reading)
	defer op.finish()
	for {
		if err := op.survey(); err != nil {
			return 0, err
		}
		_, length := c.head.get()
		if index, ok := op.firstServed(length-min(n, length), length); ok {
			return index, nil
		}
		if err := op.endRound(); err != nil {
			return 0, err
		}
	}
}

// firstServed returns the least index from wanted on that the surveyed replicas
// retain. Of f+1 who say so one is correct; fewer have to show its block.
func (op *operation) firstServed(wanted, length uint64) (uint64, bool) {
	slices.SortFunc(op.retained, func(a, b retention) int { return cmp.Compare(a.first, b.first) })
	f := op.view.cluster.F()
	for _, claim := range op.retained {
		index := min(max(claim.first, wanted), length)
		if index == length || len(op.retained) > f && op.retained[f].first <= index {
			return index, true
		}
		s := op.session(claim.replica)
		receipt, err := s.receipt(index)
		if err == nil {
			if _, _, err = s.body(&receipt.Header); err == nil {
				return index, true
			}
		}
		op.record(claim.replica, err)
	}
	return 0, false
}

// A retention is a replica's word on the first index that it retains.
type retention struct {
	replica int
	first   uint64
}
