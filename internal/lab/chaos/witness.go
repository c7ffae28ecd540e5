package chaos

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/lab/chaos/harness"
	"github.com/mibft/mib/internal/lab/chaos/history"
)

var errBehind = errors.New("it is still reading")

// A witness follows the certified log, so that the history can still be checked
// against the part that the replicas have pruned.
type witness struct {
	stop func()

	mu      sync.Mutex
	entries []history.Entry
	err     error
}

func startWitness(ctx context.Context, clusterFile string) (*witness, error) {
	c, err := client.Open(clusterFile, client.Options{})
	if err != nil {
		return nil, err
	}
	var following sync.WaitGroup
	w := &witness{stop: func() { c.Close(); following.Wait() }}
	following.Go(func() {
		for e, err := range c.Follow(ctx, 0) {
			w.mu.Lock()
			if w.err = err; err == nil {
				w.entries = append(w.entries, history.Entry{ID: types.Hash(e.ID), Index: e.Index, Height: e.Height, Control: e.Control})
			}
			w.mu.Unlock()
		}
	})
	return w, nil
}

func (w *witness) length() uint64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return uint64(len(w.entries))
}

// prunedBy returns the entries that a replica no longer retains.
func (r *run) prunedBy(ctx context.Context, replica int) (entries []history.Entry, err error) {
	s, err := harness.Status(ctx, r.cluster, replica)
	if err != nil || r.witness == nil {
		return nil, err
	}
	w := r.witness
	err = harness.Until(ctx, r.Patience, func(context.Context) error {
		w.mu.Lock()
		defer w.mu.Unlock()
		if uint64(len(w.entries)) < s.FirstIndex {
			return fmt.Errorf("the witness has %d of %d pruned transactions: %w", len(w.entries), s.FirstIndex, cmp.Or(w.err, errBehind))
		}
		entries = slices.Clone(w.entries[:s.FirstIndex])
		return nil
	})
	return entries, err
}
