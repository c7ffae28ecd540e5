package api

import (
	"context"
	"net/http"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
)

var errReadsBusy = refuse(http.StatusTooManyRequests, "the replica is serving too many large reads; retry shortly, or use another replica")

// A budget shares a number of bytes among readers, first come first served.
type budget struct {
	free  *semaphore.Weighted
	total int64

	parcels    sync.Map // the set of *parcel
	reclaiming sync.Mutex
}

func newBudget(bytes int64) *budget { return &budget{free: semaphore.NewWeighted(bytes), total: bytes} }

// A lease is a part of a budget.
type lease struct {
	budget *budget
	bytes  int64
}

// take waits for bytes. A need beyond the whole budget is served alone.
func (b *budget) take(ctx context.Context, bytes int64, patience time.Duration) (*lease, error) {
	bytes = min(bytes, b.total)
	if !b.free.TryAcquire(bytes) {
		limited, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		go b.reclaim(limited)
		if b.free.Acquire(limited, bytes) != nil {
			if ctx.Err() != nil {
				return nil, ctx.Err()
			}
			return nil, errReadsBusy
		}
	}
	return &lease{b, bytes}, nil
}

// shrink gives back all but bytes, once the real need is known.
func (l *lease) shrink(bytes int64) {
	if bytes < l.bytes {
		l.budget.free.Release(l.bytes - bytes)
		l.bytes = bytes
	}
}

func (l *lease) release() { l.shrink(0) }
