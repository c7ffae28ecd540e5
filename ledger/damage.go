package ledger

import (
	"errors"
	"maps"
	"slices"
	"sync"
)

// maxDamaged bounds the damaged blocks that are remembered. A later read or
// scrub finds the others again.
const maxDamaged = 1 << 16

// DamageStats counts since the ledger was opened.
type DamageStats struct {
	Damaged       int    // blocks that wait for a repair
	Found         uint64 // blocks found damaged, by any read
	Repaired      uint64
	ScrubbedBytes uint64
	ScrubPasses   uint64 // finished ones
}

// Damage is a block that only a peer's copy can repair.
type Damage struct {
	Height uint64
	End    uint64 // the log index after it; 0 if that is lost, or the block is empty
}

// A note says that a read of a block has failed.
type note struct {
	examined bool   // the ledger's own data could not mend it
	end      uint64 // see Damage; if it is set, the block has not been pruned as an empty one
}

type damageLog struct {
	mu     sync.Mutex
	blocks map[uint64]note
	stats  DamageStats
}

// DamageStats returns the current figures.
func (l *Ledger) DamageStats() DamageStats {
	l.damage.mu.Lock()
	defer l.damage.mu.Unlock()
	stats := l.damage.stats
	stats.Damaged = len(l.damage.blocks)
	return stats
}

func (d *damageLog) add(height, end uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	n, known := d.blocks[height]
	if !known && len(d.blocks) >= maxDamaged {
		return
	}
	if !known {
		d.stats.Found++
	}
	n.end = max(n.end, end)
	d.blocks[height] = n
}

func (d *damageLog) get(height uint64) (n note, known bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	n, known = d.blocks[height]
	return n, known
}

// settle forgets a block that has been repaired, or else pruned.
func (d *damageLog) settle(height uint64, repaired bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if _, known := d.blocks[height]; known && repaired {
		d.stats.Repaired++
	}
	delete(d.blocks, height)
}

// takeUnexamined returns the blocks that are new since the last call, in order.
func (d *damageLog) takeUnexamined() (heights []uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for height, n := range d.blocks {
		if !n.examined {
			n.examined, heights = true, append(heights, height)
			d.blocks[height] = n
		}
	}
	slices.Sort(heights)
	return heights
}

// forgetPruned drops the blocks that are gone since the view before, and has those
// that have lost their bodies examined again.
func (d *damageLog) forgetPruned(old, next *view) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for height, n := range d.blocks {
		if height < next.firstHeader {
			delete(d.blocks, height)
		} else if old.FirstHeight <= height && height < next.FirstHeight {
			d.blocks[height] = note{end: n.end}
		}
	}
}

// Mend repairs the damage that reads have met, as far as the ledger's own data
// allows. It returns what is left for Repair, in the order of heights.
func (l *Ledger) Mend() (left []Damage) {
	l.mendLocally()
	l.damage.mu.Lock()
	defer l.damage.mu.Unlock()
	for _, height := range slices.Sorted(maps.Keys(l.damage.blocks)) {
		left = append(left, Damage{height, l.damage.blocks[height].end})
	}
	return left
}

func (l *Ledger) mendLocally() {
	l.salvage()
	for _, height := range l.damage.takeUnexamined() {
		if !l.recheck(height) && l.rewriteFromBody(height) == nil {
			l.recheck(height)
		}
	}
}

// recheck reads a block, and reports whether nothing is left to repair.
func (l *Ledger) recheck(height uint64) bool {
	// The disk and the page cache can each have the only bad copy.
	_, err := l.check(height, onDisk)
	if err == nil {
		_, err = l.check(height, asServed)
	}
	pruned := errors.Is(err, ErrPruned) || errors.Is(err, ErrNotFound)
	if n, _ := l.damage.get(height); err != nil && (!pruned || n.end > 0 && height >= l.view.Load().firstHeader) {
		return false
	}
	l.damage.settle(height, !pruned)
	return true
}
