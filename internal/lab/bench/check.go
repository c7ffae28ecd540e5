package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/lab/load"
)

// checkLedgers returns nil only if the replicas hold one chain, and what was
// acknowledged is in it. A header's hash covers all blocks before it, so one
// comparison at the highest acknowledged height covers the whole run.
func checkLedgers(ctx context.Context, replicas []replica, acknowledged *load.Result) error {
	if acknowledged.RepeatedIndexes > 0 {
		return fmt.Errorf("%d transactions were acknowledged at an index that another one has", acknowledged.RepeatedIndexes)
	}
	height := acknowledged.MaxHeight
	var first types.Hash
	for i, r := range replicas {
		block, err := awaitBlock(ctx, r, height)
		if err != nil {
			return fmt.Errorf("replica %d did not show block %d: %w", r.index, height, err)
		}
		if i == 0 {
			first = block.Hash
		}
		if block.Hash != first {
			return fmt.Errorf("block %d is %v on replica %d but %v on replica %d", height, first, replicas[0].index, block.Hash, r.index)
		}
	}
	return checkSamples(ctx, replicas, acknowledged.Samples)
}

// awaitBlock gives a replica that lags the time to catch up.
func awaitBlock(ctx context.Context, r replica, height uint64) (types.Block, error) {
	for {
		block, err := load.Get[types.Block](ctx, r.api, fmt.Sprintf("/v1/blocks/%d?wait=true", height))
		refusal, ok := errors.AsType[*load.StatusError](err)
		if !ok || refusal.Body.Code != types.CodeNotYet && refusal.Status != http.StatusServiceUnavailable {
			return block, err
		}
		select {
		case <-ctx.Done():
			return block, err
		case <-time.After(50 * time.Millisecond):
		}
	}
}

func checkSamples(ctx context.Context, replicas []replica, samples []load.Sample) error {
	for i, sample := range samples {
		r := replicas[i%len(replicas)]
		entry, err := load.Get[types.Entry](ctx, r.api, fmt.Sprintf("/v1/log?from=%d&limit=1", sample.Index))
		if refusal, ok := errors.AsType[*load.StatusError](err); ok && refusal.Body.Code == types.CodePruned {
			continue
		}
		if err != nil {
			return fmt.Errorf("replica %d did not show index %d: %w", r.index, sample.Index, err)
		}
		if entry.Index != sample.Index || entry.Height != sample.Height || !bytes.Equal(entry.Tx, sample.Tx) {
			return fmt.Errorf("replica %d does not hold the transaction that was acknowledged at index %d, height %d", r.index, sample.Index, sample.Height)
		}
	}
	return nil
}
