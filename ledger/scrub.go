package ledger

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"
)

const (
	// A block counts as at least this much, for the seeks that it takes.
	minScrubCost = 16 << 10
	// Shorter pauses are saved up.
	minScrubPause = 50 * time.Millisecond
)

// Scrub reads every retained block once, at the given rate, so that Mend learns of
// damage that nobody else would meet. It starts at a random block, lest frequent
// restarts keep it from the last ones. It fails only if ctx or the ledger ends.
func (l *Ledger) Scrub(ctx context.Context, bytesPerSecond int64) error {
	v := l.view.Load()
	count := v.Head.Height + 1 - v.firstHeader
	start := rand.Uint64N(max(count, 1))
	var pause time.Duration
	for i := range count {
		height := v.firstHeader + (start+i)%count
		if height < l.view.Load().firstHeader {
			continue
		}
		size, err := l.check(height, onDisk)
		if errors.Is(err, ErrClosed) || l.Err() != nil {
			return errors.Join(err, l.Err())
		}
		if err == nil {
			l.damage.settle(height, true)
		}
		l.damage.count(func(s *DamageStats) { s.ScrubbedBytes += uint64(size) })
		if pause += time.Duration(max(size, minScrubCost)) * time.Second / time.Duration(max(bytesPerSecond, 1)); pause < minScrubPause {
			continue
		}
		select {
		case <-time.After(pause):
			pause = 0
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	l.damage.count(func(s *DamageStats) { s.ScrubPasses++ })
	return nil
}

func (d *damageLog) count(change func(*DamageStats)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change(&d.stats)
}

// checkDepth says how a check treats a block's parts in segments.
type checkDepth int

const (
	inPebble checkDepth = iota // it leaves them out
	asServed                   // it reads them as a client would
	onDisk                     // it reads past the page cache, which could hide damage
)

// check reads what is retained of a block, and returns how much that was.
// Like any read, it notes the damage that it meets.
func (l *Ledger) check(height uint64, depth checkDepth) (size int64, err error) {
	if height == l.view.Load().firstHeader {
		_, _ = l.entryFrom(0) // see below: no block before this one leads to it
	}
	_, _, err = l.Header(height)
	var e entry
	if err == nil {
		e, err = l.entry(height)
	}
	if err != nil {
		return 0, err
	}
	if err := l.checkIndex(&e); err != nil {
		return 0, err
	}
	if depth != inPebble || e.ids.inline {
		size, err = e.ids.size(), l.checkBlob(&l.ids, height, &e.ids, depth)
	}
	if height < l.view.Load().FirstHeight {
		// Down here a lost entry looks like a pruned empty block, except to the index.
		_, _ = l.entryOf(e.header.End())
	} else if err == nil && (depth != inPebble || e.body.inline) {
		size, err = size+e.body.size(), l.checkBlob(&l.bodies, height, &e.body, depth)
	}
	return size, err
}

func (l *Ledger) checkIndex(e *entry) error {
	if e.header.Count == 0 {
		return nil
	}
	if err := l.enter(); err != nil {
		return err
	}
	defer l.leave()
	err := l.get(indexKey(e.header.End()-1), func(value []byte) error {
		var height uint64
		if parseNumbers(value, &height) != nil || height != e.header.Height {
			return errMalformed
		}
		return nil
	})
	if err != nil {
		return l.explain(indexPart, e.header.Height, err)
	}
	return nil
}

func (l *Ledger) checkBlob(s *stream, height uint64, b *blob, depth checkDepth) error {
	c := l.newCursor(s, height, b)
	c.uncached = depth == onDisk
	defer c.close()
	for len(c.pieces) > 0 {
		if _, err := c.next(); err != nil {
			return err
		}
	}
	return nil
}
