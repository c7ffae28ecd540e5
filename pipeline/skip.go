package pipeline

import (
	"errors"
	"fmt"
	"time"

	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
)

// A sync that lasts logs its progress this often.
const syncLogGap = 2 * time.Second

// ErrSyncing means that the replica is starting from a checkpoint, and cannot yet tell
// whether the log holds a transaction.
var ErrSyncing = errors.New("this replica is fetching its duplicate window: ask another, or retry shortly")

// SyncStats describes starts from a checkpoint, and a rollback.
type SyncStats struct {
	Syncing bool
	// While Syncing: how many IDs of the duplicate window are here, of how many.
	SyncedIDs, WindowIDs uint64
	Checkpoints          uint64
	SkippedBlocks        uint64
	// RolledBack is set once it is proved that the replica started from an old copy of its data.
	RolledBack bool
}

func (r *Replica) syncStats(c *core.Stats) SyncStats {
	_, signed := r.core.RolledBack()
	return SyncStats{
		Syncing: c.Syncing, SyncedIDs: c.SyncedIDs, WindowIDs: c.WindowIDs,
		Checkpoints: c.Checkpoints, SkippedBlocks: c.SkippedBlocks, RolledBack: signed > 0,
	}
}

func whySyncing(_ *Replica, s *Stats) string {
	switch {
	case !s.Sync.Syncing:
		return ""
	case s.Sync.WindowIDs == 0:
		return "starting from a checkpoint: fetching a certified block"
	}
	return fmt.Sprintf("starting from a checkpoint: %d%% of the duplicate window is here (%d of %d IDs)",
		100*s.Sync.SyncedIDs/s.Sync.WindowIDs, s.Sync.SyncedIDs, s.Sync.WindowIDs)
}

// syncLog remembers what has been logged of syncs and rollbacks.
type syncLog struct {
	began, loggedAt      time.Duration // began is 0 between syncs
	checkpoints, skipped uint64
	rolledBack           bool
}

func (r *Replica) logRollback() {
	if had, signed := r.core.RolledBack(); signed > 0 && !r.syncLog.rolledBack {
		r.syncLog.rolledBack = true
		r.log.Error("this replica was rolled back: it started from an old copy of its data folder, and has lost promises. "+
			"It goes on as after a lost disk, and counts among the f faulty ones until it has caught up and the epochs that were open have passed",
			"height_at_start", had, "had_signed_height", signed)
	}
}

func (r *Replica) logSync() {
	l := &r.syncLog
	if l.began == 0 && r.core.WindowWhole() {
		return
	}
	s, now := r.core.Stats(), r.now()
	if s.Checkpoints > l.checkpoints {
		r.log.Warn("skipped blocks that the peers no longer retain; this replica cannot serve them", "blocks", s.SkippedBlocks-l.skipped)
		l.checkpoints, l.skipped = s.Checkpoints, s.SkippedBlocks
	}
	switch {
	case s.Syncing && l.began == 0:
		r.log.Info("starting from a checkpoint", "height", s.Height)
		l.began, l.loggedAt = now, now
	case s.Syncing && now-l.loggedAt >= syncLogGap:
		r.log.Info("fetching the duplicate window", "ids", s.SyncedIDs, "of", s.WindowIDs)
		l.loggedAt = now
	case !s.Syncing && l.began != 0:
		r.log.Info("started from a checkpoint", "took", (now - l.began).Round(time.Millisecond))
		l.began = 0
	}
}

// IDsFrom implements core.Disk.
func (d *disk) IDsFrom(index uint64) (*block.Block, error) { return d.ledger.IDsFrom(index) }

// storeSkip queues a step of a checkpoint, behind what the group holds so far.
func (d *disk) storeSkip(w core.Write) {
	g := &d.update
	if before := g.writes; !isEmpty(&before) {
		g.steps = append(g.steps, func() error { return d.ledger.Apply(before) })
		g.writes = ledger.Update{}
	}
	if w.Install {
		g.steps = append(g.steps, func() error { return d.ledger.Install(w.Block) })
	} else {
		g.steps = append(g.steps, func() error { return d.ledger.Stage(w.List) })
	}
}

func isEmpty(u *ledger.Update) bool {
	return len(u.Blocks)+len(u.Certificates)+len(u.Generations) == 0 && u.Stable == 0 && !u.Sync && u.Membership == nil && u.Promise == nil
}

func (g *ledgerGroup) apply(l *ledger.Ledger) error {
	for _, step := range g.steps {
		if err := step(); err != nil {
			return err
		}
	}
	if isEmpty(&g.writes) {
		return nil
	}
	return l.Apply(g.writes)
}
