package checkpoint

import (
	"math"

	"github.com/mibft/mib/ledger/block"
)

// Sync is one skip. The caller fetches the blocks that Wanted names and shows them
// to Offer, takes the lists from Next in turn, and installs the anchor once Done.
//
// The lists come oldest first, so that they can go straight to the disk and into the
// window. A newer goal moves the start past the IDs that have left the window, so a
// busy cluster cannot outrun a sync that is faster than its commits.
type Sync struct {
	lists        *Fetcher
	window       uint64
	preferBlocks bool

	goal    block.Header // the newest block seen; its window is the one to have
	anchor  block.Header // the goal, or with preferBlocks the oldest block on offer
	next    uint64       // the log index of the first ID that is still needed
	lastHop uint64       // blocks by which the anchor last followed the peers
}

// Begin starts a sync for a ledger that is certified up to a log index.
func Begin(lists *Fetcher, window, index uint64, preferBlocks bool) *Sync {
	return &Sync{lists: lists, window: window, preferBlocks: preferBlocks, next: index, lastHop: math.MaxUint64}
}

func (s *Sync) bestAnchor(v *Survey) uint64 {
	if s.preferBlocks {
		return v.Oldest
	}
	return v.Newest
}

func (s *Sync) reachedAnchor() bool { return s.anchor.Height > 0 && s.next >= s.anchor.FirstIndex }

// Wanted returns the height of a block to fetch, or 0.
func (s *Sync) Wanted(v *Survey) uint64 {
	best := s.bestAnchor(v)
	hop := best - min(best, s.anchor.Height)
	switch {
	case s.goal.Height == 0:
		return v.Newest
	case s.anchor.Height == 0:
		return best
	case s.reachedAnchor():
		// The peers have moved on meanwhile. Following them ends, as each hop is shorter.
		if hop > 1 && hop <= s.lastHop/2 {
			return best
		}
	case v.Newest > s.goal.Height && s.lists.lost(s.next, v.F):
		return v.Newest
	}
	return 0
}

// Offer takes the header of a certified block, and reports whether that is the
// anchor now. One beyond the survey's is not used: the correct replicas may be
// unable to get that far without this one.
func (s *Sync) Offer(h *block.Header, v *Survey) (anchor bool) {
	if anchor = h.Height > s.anchor.Height && h.Height <= s.bestAnchor(v); anchor {
		if s.reachedAnchor() {
			s.lastHop = h.Height - s.anchor.Height
		}
		s.anchor = *h
	}
	if h.Height > s.goal.Height && h.Height <= v.Newest {
		s.goal, s.next = *h, max(s.next, h.End()-min(h.End(), s.window))
	}
	return anchor
}

// Ask requests the lists that are missing before the anchor.
func (s *Sync) Ask(v *Survey) {
	if s.anchor.Height > 0 {
		s.lists.ask(v, s.next, &s.anchor)
	}
}

// Next returns the next list, or nil. It follows the one before without a gap,
// unless all before it have left the goal's window.
func (s *Sync) Next() *block.Block {
	if s.anchor.Height == 0 || s.reachedAnchor() {
		return nil
	}
	list := s.lists.take(s.next)
	if list != nil {
		s.next = list.Header.End()
	}
	return list
}

// Done reports whether it is time to install the anchor.
func (s *Sync) Done(v *Survey) bool { return s.reachedAnchor() && s.Wanted(v) == 0 }

// Goal returns the newest certified header that the sync has seen, or a zero one.
func (s *Sync) Goal() block.Header { return s.goal }

// Missing is how many IDs of the goal's window are not here yet.
func (s *Sync) Missing() uint64 { return s.goal.End() - min(s.goal.End(), s.next) }
