package core

import (
	"time"

	"github.com/mibft/mib/wire"
)

// An epoch's broadcasts and agreements move in step, so promises of one kind
// come in a burst. Holding the sync until the burst is over makes it one sync and
// one packet to each peer instead of several. It is held for at most this long,
const maxSyncDelay = 3 * time.Millisecond

// or, in a broadcast or one-step vote that waits for CPUs, for this part of a usual epoch.
const syncDelaysPerEpoch = 6

// journal writes a promise.
func (c *Core) journal(e *epoch, kind wire.Kind, head, body []byte) {
	c.cfg.Disk.Journal(e.number, head, body)
	c.journaled++
	e.journaled = c.journaled
	e.promises[kind]++
	switch {
	case e.promises[kind] >= c.burst(e, kind):
		c.syncAt = c.now
	case c.syncAt == 0 || c.syncAt > c.now+c.syncDelay(kind):
		c.syncAt = c.now + c.syncDelay(kind)
	}
}

func (c *Core) syncDelay(kind wire.Kind) time.Duration {
	if c.pace.linksAreShort() && (kind == wire.KindWitness || kind == wire.KindReady || kind == wire.KindVote) {
		return max(c.pace.latency/syncDelaysPerEpoch, maxSyncDelay)
	}
	return maxSyncDelay
}

// burst is how many promises of a kind to expect in an epoch.
func (c *Core) burst(e *epoch, kind wire.Kind) int {
	switch kind {
	case wire.KindProposal:
		return 1
	case wire.KindWitness:
		return c.q.M - c.ranks.unexpected - 1 // the own is no promise
	case wire.KindReady:
		return c.q.M - c.ranks.unexpected
	case wire.KindBVal, wire.KindAux, wire.KindConf, wire.KindFinish:
		if open := c.q.N - e.decided; open > 0 { // often one, on which a late proposal has split the votes
			return min(open, c.q.N-c.ranks.unexpected)
		}
	}
	return c.q.N - c.ranks.unexpected
}

// flushJournal asks for a sync if one is due.
func (c *Core) flushJournal() {
	if c.syncAt != 0 && c.due(c.syncAt) {
		c.syncAt, c.syncWanted = 0, c.journaled
	}
}

// SyncWanted is how many journal records should be synced by now. A driver may
// always sync more.
func (c *Core) SyncWanted() uint64 { return c.syncWanted }

// JournalSynced reports that the first count records of this run are durable.
func (c *Core) JournalSynced(count uint64) {
	c.synced, c.sendDue = count, true
	if count == c.journaled {
		c.syncAt = 0
	}
}
