package core

import "time"

// Voting a late proposal out wastes the work spent on it and splits votes. So
// a replica waits for it as long again as the epoch has taken, within these.
const (
	minStragglerWait = 5 * time.Millisecond
	maxStragglerWait = time.Second // unless usual epochs take longer
	// An epoch that an outage has held up is no measure: the wait is at most four
	// usual epochs, or this.
	usualStragglerWait = 250 * time.Millisecond
	maxStragglerSkip   = 256 // epochs

	// Half the wait is free, or an eighth where links are short. The rest a peer may
	// use for a small proposal in one epoch of so many, and a few times in a row.
	longWaitEpochs = 6
	longWaitBurst  = 4
	smallProposal  = 32 << 10

	// However often it is on time in between, it is waited for in vain in only one
	// epoch of so many, and twice in a row.
	vainWaitEpochs = 32
	vainWaitBurst  = 2
)

// straggling keeps a replica that is always late from taxing every epoch.
type straggling struct {
	skip      uint64 // epochs not to wait for it after its next miss
	skipUntil uint64
	paidUntil uint64 // the epoch by which its long waits are paid off
	vainUntil uint64 // and its misses
}

func (s *straggling) arrived() { s.skip, s.skipUntil = s.skip/2, 0 }

// came is arrived for a large proposal. A small one has little reason to be late, so
// its proposer earns the wait back slowly, and cannot use it in every second epoch.
func (s *straggling) came(epoch uint64, bytes int) {
	if bytes >= smallProposal {
		s.arrived()
	} else if epoch > s.skipUntil && s.skip > 0 {
		s.skip--
	}
}

func (s *straggling) missed(epoch uint64) {
	s.skip = min(2*s.skip+1, maxStragglerSkip)
	s.skipUntil = epoch + s.skip
	s.vainUntil = max(s.vainUntil, epoch) + vainWaitEpochs
}

func (s *straggling) deservesWait(epoch uint64) bool {
	return epoch > s.skipUntil && s.vainUntil <= epoch+(vainWaitBurst-1)*vainWaitEpochs
}

func (s *straggling) usedLongWait(epoch uint64) {
	s.paidUntil = max(s.paidUntil, epoch) + longWaitEpochs
}

func (s *straggling) mayWaitLong(epoch uint64) bool {
	return s.paidUntil < epoch+longWaitBurst*longWaitEpochs
}

// closing is the end of an epoch's voting.
type closing struct {
	short, long time.Duration // the deadlines; 0 until n−f proposals are accepted
	done        bool
}

// onTime records a proposal that was delivered before it was voted out.
func (c *Core) onTime(e *epoch, proposer int) {
	s := &c.peers[proposer].straggling
	// Where links are short, one that comes after the votes has had two syncs held for it already.
	late := e.closing.short != 0 && (c.now > e.closing.short || c.pace.linksAreShort())
	switch {
	case !late || len(e.slots[proposer].broadcast.Value()) >= smallProposal:
		s.arrived()
	case s.mayWaitLong(e.number):
		s.usedLongWait(e.number)
	}
}

// timeSoFar is how long an epoch has taken, but for what an outage has added.
func (c *Core) timeSoFar(e *epoch) time.Duration {
	return min(c.now-e.startedAt, max(4*c.pace.latency, usualStragglerWait))
}

// closeSubset votes out the missing proposals once n−f are accepted.
func (c *Core) closeSubset(e *epoch) {
	if e.closing.done || e.ones < c.q.Live() {
		return
	}
	if e.closing.long == 0 {
		wait := min(c.timeSoFar(e), max(c.pace.latency, maxStragglerWait))
		free := max(wait/2, minStragglerWait)
		if c.pace.linksAreShort() {
			free /= 4
		}
		e.closing.short, e.closing.long = c.now+free, c.now+max(wait, minStragglerWait)
	}
	e.closing.done = true
	for proposer := range e.slots {
		s, deadline := &c.peers[proposer].straggling, e.closing.short
		if s.mayWaitLong(e.number) {
			deadline = e.closing.long
		}
		switch {
		case e.slots[proposer].agreement.HasInput():
			continue
		case !c.worthWaiting(e, proposer):
		case c.due(deadline):
			s.missed(e.number)
		default:
			e.closing.done = false
			continue
		}
		c.vote(e, proposer, 0)
	}
}

func (c *Core) worthWaiting(e *epoch, proposer int) bool {
	if proposer == c.cfg.Self && !e.proposed {
		return false
	}
	return c.expected(proposer, e.number)
}

// expected reports whether a replica's proposal is likely to come in time.
func (c *Core) expected(replica int, epoch uint64) bool {
	p := &c.peers[replica]
	// A peer that is far behind is catching up, not proposing.
	return p.straggling.deservesWait(epoch) &&
		(replica == c.cfg.Self || c.heeded(p) && p.status.Height+2*uint64(c.cfg.Overlap) >= epoch)
}
