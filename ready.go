package mib

import (
	"context"
	"fmt"
	"time"
)

const readyPoll = 20 * time.Millisecond

// WaitReady returns once the replica can commit, as /readyz judges it. If ctx
// ends first, the error wraps that of ctx and says what is missing. It always
// looks once, so a context that has ended makes it a health check.
//
// The application may still be behind: see [Replica.WaitApplied].
func (r *Replica) WaitReady(ctx context.Context) error {
	for {
		stats := r.pipeline.Stats()
		select {
		case <-r.pipeline.Done():
			return ErrStopped
		default:
		}
		if stats.Unready == "" {
			return nil
		}
		select {
		case <-time.After(readyPoll):
		case <-ctx.Done():
			return fmt.Errorf("the replica is not ready (%s: %s): %w", stats.State, stats.Unready, ctx.Err())
		}
	}
}
