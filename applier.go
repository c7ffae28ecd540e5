package mib

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
)

// The most that one call of Apply is given.
const (
	maxApplyEntries = 8192
	maxApplyBytes   = 4 << 20
)

var errApplyFull = errors.New("enough for one Apply")

// An applier feeds an application from the ledger rather than from the commit
// stage. Recovery is thus the same code as normal running, and a slow
// application neither holds up agreement nor fills a queue.
type applier struct {
	app     Application
	ledger  *ledger.Ledger
	entries []Entry
	txs     []byte // backs the entries

	mu       sync.Mutex
	applied  uint64
	advanced chan struct{} // closed and replaced when applied grows
}

func newApplier(app Application, l *ledger.Ledger, rejoin bool) (*applier, error) {
	applied, err := app.Applied()
	if err != nil {
		return nil, fmt.Errorf("asking the application how much it has applied: %w", err)
	}
	a := &applier{app: app, ledger: l, applied: applied, advanced: make(chan struct{}), txs: make([]byte, 0, maxApplyBytes)}
	state := l.State()
	if applied < state.FirstIndex {
		return nil, a.prunedError(applied)
	}
	// Only durable entries are applied, so a ledger that kept its disk is never behind.
	if applied > state.Head.End() && !rejoin {
		return nil, fmt.Errorf("the application has applied %d transactions but the ledger holds %d; "+
			"if the data folder was lost or restored, start with Rejoin, otherwise this state belongs to another cluster",
			applied, state.Head.End())
	}
	return a, nil
}

func (a *applier) prunedError(applied uint64) error {
	return fmt.Errorf("the application needs the log from index %d but the ledger retains it from %d; "+
		"restore the application's state from a newer copy, and raise retain_mb", applied, a.ledger.State().FirstIndex)
}

func (a *applier) progress() (applied uint64, advanced <-chan struct{}) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.applied, a.advanced
}

func (a *applier) advance(applied uint64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.applied = applied
	close(a.advanced)
	a.advanced = make(chan struct{})
}

// run applies until ctx ends or something fails.
func (a *applier) run(ctx context.Context) error {
	for ctx.Err() == nil {
		changed := a.ledger.Changed()
		next, _ := a.progress()
		if head := a.ledger.State().Head; next >= head.End() {
			select {
			case <-changed:
			case <-ctx.Done():
			}
			continue
		}
		if err := a.read(next); err != nil {
			return err
		}
		end := next + uint64(len(a.entries))
		if err := a.app.Apply(a.entries); err != nil {
			return fmt.Errorf("the application failed to apply indexes %d to %d: %w", next, end-1, err)
		}
		a.advance(end)
	}
	return nil
}

func (a *applier) read(from uint64) error {
	a.entries, a.txs = a.entries[:0], a.txs[:0]
	err := a.ledger.Scan(from, maxApplyEntries, func(index, height uint64, id *block.ID, tx []byte) error {
		start, end := len(a.txs), len(a.txs)+len(tx)
		if end > maxApplyBytes {
			return errApplyFull
		}
		a.txs = append(a.txs, tx...)
		a.entries = append(a.entries, Entry{Position{index, height}, *id, a.txs[start:end:end]})
		return nil
	})
	switch {
	case errors.Is(err, ledger.ErrPruned):
		return a.prunedError(from)
	case err != nil && !errors.Is(err, errApplyFull):
		return fmt.Errorf("reading the log from index %d for the application: %w", from, err)
	}
	return nil
}
