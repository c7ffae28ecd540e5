package mib

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	"github.com/mibft/mib/internal/core/snapshot"
	"github.com/mibft/mib/internal/snapshots"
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
	keeper  *keeper                            // nil unless app is a Snapshotter
	atStart func() (applied uint64, err error) // to be asked only with the data folder locked
	ledger  *ledger.Ledger
	marks   func(height uint64, tx []byte) bool // see Entry.Control
	entries []Entry
	txs     []byte // backs the entries

	mu       sync.Mutex
	applied  uint64
	diverged error
	advanced chan struct{} // closed and replaced when either changes
}

// newApplier returns nil without an application.
func newApplier(app Application, dataDir string, log *slog.Logger) (a *applier, err error) {
	if app == nil {
		return nil, nil
	}
	a = &applier{app: app, advanced: make(chan struct{}), txs: make([]byte, 0, maxApplyBytes)}
	a.atStart = sync.OnceValues(func() (uint64, error) {
		applied, err := app.Applied()
		if err != nil {
			return 0, fmt.Errorf("asking the application how much it has applied: %w", err)
		}
		return applied, nil
	})
	if snapshotter, ok := app.(Snapshotter); ok {
		a.keeper, err = newKeeper(snapshotter, dataDir, a.atStart, log)
	}
	return a, err
}

// snapshots returns nil unless there is an application with snapshots.
func (a *applier) snapshots() *snapshots.Service {
	if a == nil || a.keeper == nil {
		return nil
	}
	return a.keeper.service
}

// attach checks that the application's state fits the ledger. See pipeline.Replica.Report for report.
func (a *applier) attach(l *ledger.Ledger, rejoin bool, report func(state, reason string)) (err error) {
	if a.applied, err = a.atStart(); err != nil {
		return err
	}
	a.ledger = l
	state := l.State()
	// Only durable entries and certified snapshots are applied, so a replica that kept its disk is never behind.
	reach := state.Head.End()
	if k := a.keeper; k != nil {
		status, _ := k.service.Status()
		k.report, reach = report, max(reach, status.Held.Position)
		a.diverged = k.divergence(&status)
	} else if a.applied < state.FirstIndex {
		return a.prunedError(a.applied)
	}
	if a.applied > reach && !rejoin {
		return fmt.Errorf("the application has applied %d transactions but the ledger holds %d; "+
			"if the data folder was lost or restored, start with Rejoin, otherwise this state belongs to another cluster",
			a.applied, state.Head.End())
	}
	return nil
}

func (a *applier) prunedError(applied uint64) error {
	return fmt.Errorf("the application needs the log from index %d but the ledger has pruned or skipped all before %d; "+
		"make it a mib.Snapshotter, or restore its state from a newer copy and raise retain_mb, "+
		"or delete the data folder and rejoin while a peer that retains everything is up", applied, a.ledger.State().FirstIndex)
}

func (a *applier) progress() (applied uint64, advanced <-chan struct{}, diverged error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.applied, a.advanced, a.diverged
}

func (a *applier) advance(applied uint64, diverged error) {
	if a.keeper != nil {
		a.keeper.service.Advance(applied)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.applied, a.diverged = applied, diverged
	close(a.advanced)
	a.advanced = make(chan struct{})
}

// run applies until ctx ends or something fails. A replica whose application
// has diverged runs on, since the others need its votes.
func (a *applier) run(ctx context.Context) (err error) {
	for ctx.Err() == nil && err == nil && a.diverged == nil {
		if a.keeper == nil {
			err = a.applyNext(ctx, maxApplyEntries, a.ledger.Changed(), nil)
		} else {
			err = a.stepWithSnapshots(ctx)
		}
	}
	if a.keeper != nil {
		a.keeper.stopTaking()
	}
	if err == nil {
		<-ctx.Done()
	}
	return err
}

func (a *applier) stepWithSnapshots(ctx context.Context) error {
	changed := a.ledger.Changed()
	k, first := a.keeper, a.ledger.State().FirstIndex
	status, news := k.service.Status()
	if err := k.divergence(&status); err != nil {
		a.advance(a.applied, err)
		return nil
	}
	if a.applied < first || snapshot.ShouldRestore(status.Held.Position, a.applied, first) {
		applied, err := k.recover(ctx, a.ledger, a.applied)
		a.advance(applied, nil)
		return err
	}
	k.checkRetention(status.Held.Position, first)
	return a.applyNext(ctx, int(min(k.untilNext(a.applied), maxApplyEntries)), changed, news)
}

// applyNext applies up to limit entries. With none at hand, it waits for the ledger to change or for news.
func (a *applier) applyNext(ctx context.Context, limit int, changed, news <-chan struct{}) error {
	if err := a.read(a.applied, limit); err != nil {
		return err
	}
	if len(a.entries) == 0 {
		select {
		case <-changed:
		case <-news:
		case <-ctx.Done():
		}
		return nil
	}
	last := a.entries[len(a.entries)-1].Position
	if err := a.app.Apply(a.entries); err != nil {
		return fmt.Errorf("the application failed to apply indexes %d to %d: %w", a.applied, last.Index, err)
	}
	a.advance(last.Index+1, nil)
	if a.keeper != nil {
		a.keeper.applied(ctx, last)
	}
	return nil
}

// read stops short without an error at what a snapshot or a repair will get past.
func (a *applier) read(from uint64, limit int) error {
	a.entries, a.txs = a.entries[:0], a.txs[:0]
	if head := a.ledger.State().Head; from >= head.End() {
		return nil
	}
	err := a.ledger.Scan(from, limit, func(index, height uint64, id *block.ID, tx []byte) error {
		start, end := len(a.txs), len(a.txs)+len(tx)
		if end > maxApplyBytes {
			return errApplyFull
		}
		a.txs = append(a.txs, tx...)
		a.entries = append(a.entries, Entry{Position{index, height}, *id, a.txs[start:end:end], a.marks(height, tx)})
		return nil
	})
	switch pruned := errors.Is(err, ledger.ErrPruned); {
	case pruned && a.keeper == nil:
		return a.prunedError(from)
	case pruned, err == nil, errors.Is(err, errApplyFull):
	case errors.Is(err, ledger.ErrCorrupt) && a.ledger.Err() == nil: // the failed read has started a repair
	default:
		return fmt.Errorf("reading the log from index %d for the application: %w", from, err)
	}
	return nil
}
