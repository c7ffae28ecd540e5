package pipeline

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/ledger"
)

const (
	mendInterval = 250 * time.Millisecond
	scrubRest    = 30 * time.Second // between passes
	diskInterval = time.Second
	// The disk counts as low with less than a tenth free. On a small one that is no
	// warning, since a compaction takes more at once.
	lowDiskDivisor = 10
	lowDiskBytes   = 64 << 20
	// A condition that lasts is logged again after this long.
	reminderGap = 10 * time.Minute
)

// StorageStats describes the ledger's health and its disk.
type StorageStats struct {
	ledger.DamageStats
	DiskBytes, DiskFreeBytes uint64 // 0 where the system does not tell
	DiskLow                  bool   // it is nearly full
}

// upkeep looks after the replica and its ledger from goroutines of its own.
type upkeep struct {
	dir     string // the replica's folder
	stop    context.CancelFunc
	running sync.WaitGroup
	disk    atomic.Pointer[vfs.DiskUsage]
}

func (r *Replica) startUpkeep(c *config.Replica) {
	u := &r.upkeep
	u.dir = c.Dir
	var ctx context.Context
	ctx, u.stop = context.WithCancel(context.Background())
	every := func(pause time.Duration, work func()) {
		u.running.Go(func() {
			for setStage(labelLedger); ; {
				work()
				select {
				case <-time.After(pause):
				case <-ctx.Done():
					return
				}
			}
		})
	}
	every(watchInterval, r.stateWatcher())
	every(probeInterval, r.probeDisk)
	every(mendInterval, r.mender())
	every(diskInterval, r.diskWatcher(c.DataDir, vfs.Default.GetDiskUsage))
	if c.ScrubMB > 0 {
		every(scrubRest, func() { _ = r.ledger.Scrub(ctx, int64(c.ScrubMB)*megabyte) }) // fails only as the replica stops
	}
}

func (u *upkeep) close() {
	if u.stop != nil {
		u.stop()
	}
	u.running.Wait()
}

// mender returns the step that hands the ledger's damage to the core.
func (r *Replica) mender() func() {
	var logged ledger.DamageStats
	var loggedAt time.Time
	var waiting int
	return func() {
		var damaged []core.Damage
		for _, d := range r.ledger.Mend() {
			damaged = append(damaged, core.Damage(d))
		}
		stats, since := r.ledger.DamageStats(), time.Since(loggedAt)
		switch {
		case len(damaged) > 0 && (since >= reminderGap || stats.Found > logged.Found && since >= logGap):
			r.log.Warn("blocks are damaged on disk, and wait for a peer's copy; check the disk", "blocks", len(damaged), "first_height", damaged[0].Height)
			logged.Found, loggedAt = stats.Found, time.Now()
		case len(damaged) == 0 && stats.Repaired > logged.Repaired:
			r.log.Warn("repaired damaged blocks; check the disk", "blocks", stats.Repaired-logged.Repaired)
			logged = stats
		}
		if waiting+len(damaged) == 0 {
			return
		}
		waiting = len(damaged)
		r.mu.Lock()
		r.core.SetDamaged(damaged)
		r.mu.Unlock()
		r.inbox.post(func(*mail) {})
	}
}

// diskWatcher returns the step that measures the disk, and warns while it is low.
func (r *Replica) diskWatcher(dir string, measure func(dir string) (vfs.DiskUsage, error)) func() {
	var warnedAt time.Time
	return func() {
		usage, err := measure(dir)
		if err != nil {
			return
		}
		r.upkeep.disk.Store(&usage)
		if isLow(&usage) && time.Since(warnedAt) >= reminderGap {
			warnedAt = time.Now()
			r.log.Warn("the disk is nearly full, and the replica stops when it is: make room, or set a lower retain_mb and restart",
				"dir", dir, "free_mb", usage.AvailBytes/megabyte, "size_mb", usage.TotalBytes/megabyte)
		}
	}
}

func isLow(disk *vfs.DiskUsage) bool {
	return disk.AvailBytes < max(disk.TotalBytes/lowDiskDivisor, min(disk.TotalBytes/2, lowDiskBytes))
}

func (r *Replica) storageStats() StorageStats {
	s := StorageStats{DamageStats: r.ledger.DamageStats()}
	if disk := r.upkeep.disk.Load(); disk != nil {
		s.DiskBytes, s.DiskFreeBytes, s.DiskLow = disk.TotalBytes, disk.AvailBytes, isLow(disk)
	}
	return s
}
