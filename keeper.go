package mib

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib/internal/core/snapshot"
	"github.com/mibft/mib/internal/snapshots"
	"github.com/mibft/mib/ledger"
)

const (
	progressGap = 2 * time.Second
	warningGap  = time.Minute
)

// A keeper takes and restores the snapshots of an application, for its applier.
type keeper struct {
	app      Snapshotter
	interval uint64
	service  *snapshots.Service
	log      *slog.Logger
	report   func(state, reason string) // see pipeline.Replica.Report

	taking   *taking // the last one begun
	warnedAt time.Time
}

// A taking is a snapshot being saved.
type taking struct {
	position uint64
	cancel   func()
	done     chan struct{}
}

func newKeeper(app Snapshotter, dataDir string, applied func() (uint64, error), log *slog.Logger) (*keeper, error) {
	interval := app.SnapshotInterval()
	if interval == 0 {
		return nil, errors.New("the application's SnapshotInterval is 0; return the number of transactions between snapshots")
	}
	service := snapshots.NewService(snapshots.NewFolder(vfs.Default, dataDir), applied, log)
	return &keeper{app: app, interval: interval, service: service, log: log}, nil
}

// untilNext returns how many entries lie between a count and the next snapshot.
func (k *keeper) untilNext(applied uint64) uint64 { return k.interval - applied%k.interval }

// applied starts a snapshot if one is due after an entry. Apply never waits for
// a Save: of two snapshots that would overlap, one is given up.
func (k *keeper) applied(ctx context.Context, last Position) {
	position := last.Index + 1
	if position%k.interval != 0 {
		return
	}
	if status, _ := k.service.Status(); position <= status.Held.Position {
		return
	}
	if t := k.taking; t != nil && !isClosed(t.done) && !snapshot.Outranks(position, t.position) {
		k.service.Skip()
		return
	}
	k.stopTaking()
	frozen, err := k.app.Snapshot()
	if err != nil {
		k.skip(position, err)
		return
	}
	wanted, cancel := context.WithCancel(ctx)
	t := &taking{position, cancel, make(chan struct{})}
	k.taking = t
	go func() {
		defer close(t.done)
		stored, err := k.service.Take(wanted, position, last.Height, frozen.Save)
		if err := frozen.Close(); err != nil {
			k.log.Warn("the application failed to close a snapshot", "position", position, "cause", err)
		}
		if err != nil {
			k.skip(position, err)
			return
		}
		select {
		case <-stored:
		case <-ctx.Done():
		}
	}()
}

func (k *keeper) skip(position uint64, cause error) {
	k.service.Skip()
	if !errors.Is(cause, context.Canceled) {
		k.log.Warn("cannot take a snapshot", "position", position, "cause", cause)
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// stopTaking returns once no snapshot of the application is open.
func (k *keeper) stopTaking() {
	if t := k.taking; t != nil {
		t.cancel()
		<-t.done
	}
}

// checkRetention warns when this replica could not bring another one back.
func (k *keeper) checkRetention(held, firstIndex uint64) {
	if held < firstIndex && time.Since(k.warnedAt) >= warningGap {
		k.warnedAt = time.Now()
		k.log.Warn("the blocks after the newest certified snapshot are not retained, so no replica can recover from it; "+
			"raise retain_mb or shorten SnapshotInterval, and run the application on more than f replicas",
			"snapshot", held, "first_index", firstIndex)
	}
}

// divergence returns an error if the application has diverged, and has the replica say so.
func (k *keeper) divergence(status *snapshot.Status) error {
	if status.Diverged == 0 {
		return nil
	}
	err := fmt.Errorf("%w: its state after %d transactions, kept in %s, is not the one that f+1 replicas signed; "+
		"mend the cause, delete the application's state and start again", ErrDiverged, status.Diverged, k.service.Dir())
	k.log.Error(err.Error())
	k.report("diverged", err.Error())
	return err
}

// recover restores a snapshot from which the ledger goes on, waiting for the core
// to fetch one if need be. It returns the applied count, which is the old one if it gave up.
func (k *keeper) recover(ctx context.Context, l *ledger.Ledger, applied uint64) (uint64, error) {
	k.stopTaking()
	defer k.narrate(l)()
	for ctx.Err() == nil {
		pruned := l.Changed()
		first := l.State().FirstIndex
		status, news := k.service.Status()
		switch held := status.Held; {
		case status.Diverged > 0:
			return applied, nil
		case snapshot.ShouldRestore(held.Position, applied, first):
			if err := k.restore(ctx, held); err == nil {
				return held.Position, nil
			} else if ctx.Err() == nil && !errors.Is(err, snapshots.ErrUnusable) {
				return applied, fmt.Errorf("the application failed to restore the snapshot at position %d: %w", held.Position, err)
			}
		case applied >= first:
			return applied, nil
		}
		select {
		case <-pruned:
		case <-news:
		case <-ctx.Done():
		}
	}
	return applied, nil
}

func (k *keeper) restore(ctx context.Context, held snapshot.Manifest) error {
	began := time.Now()
	err := k.service.Restore(ctx, held, func(state io.Reader) error { return k.app.Restore(held.Position, state) })
	if err == nil {
		k.log.Info("snapshot restored", "position", held.Position, "bytes", held.Size, "took", time.Since(began).Round(time.Millisecond))
	}
	return err
}

// narrate keeps the status and the log told of a recovery, until stop is called.
func (k *keeper) narrate(l *ledger.Ledger) (stop func()) {
	const state = "restoring"
	k.report(state, "the application is being restored from a snapshot")
	ticker, stopped := time.NewTicker(progressGap), make(chan struct{})
	var narrator sync.WaitGroup
	narrator.Go(func() {
		for said := ""; ; {
			select {
			case <-ticker.C:
			case <-stopped:
				return
			}
			if text := progress(k.service.Stats(), l.State().FirstIndex); text != said {
				said = text
				k.log.Info(text)
				k.report(state, text)
			}
		}
	})
	return func() {
		ticker.Stop()
		close(stopped)
		narrator.Wait()
		k.report(state, "")
	}
}

func progress(s snapshots.Stats, firstIndex uint64) string {
	switch {
	case s.RestoreSize > 0:
		return fmt.Sprintf("restoring the application from a snapshot: %d of %d bytes", s.RestoreRead, s.RestoreSize)
	case s.Incoming.Position > 0:
		return fmt.Sprintf("fetching the snapshot at position %d: %d of %d bytes", s.Incoming.Position, s.IncomingBytes, s.Incoming.Size)
	}
	return fmt.Sprintf("the application waits for a certified snapshot at position %d or later, which no peer offers yet; "+
		"one comes within a SnapshotInterval of new transactions if more than f peers run the application", firstIndex)
}
