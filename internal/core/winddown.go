package core

import (
	"github.com/mibft/mib/internal/core/mempool"
)

// A core serves one generation and one list of observers. When either has changed,
// it finishes its jobs and writes, and the driver starts another from the ledger,
// as after a crash but for the window and the clients' tickets.
type winding struct {
	begun  bool
	saving bool // the new generations are with the disk
}

// Outdated reports that the next Flush winds the core down.
func (c *Core) Outdated() bool {
	m := &c.members
	return m.winding.begun || m.State != nil && (m.chain.Latest() != c.cfg.Seat.Chain.Latest() || m.newcomers && c.takesPart() && !c.farBehind())
}

// windDown is what Flush does once the core is outdated.
func (c *Core) windDown() {
	m := &c.members
	m.winding.begun, c.syncWanted = true, c.journaled
	if c.idle() && !m.winding.saving {
		m.winding.saving = true
		if generations := m.chain.All()[len(c.cfg.Seat.Chain.All()):]; len(generations) > 0 {
			c.queueWrite(pendingWrite{Write: Write{Generations: generations}})
		}
	}
	c.flushWrites()
	c.transmit()
}

func (c *Core) idle() bool { return c.jobs == 0 && len(c.store.writes) == 0 && c.synced == c.journaled }

// Wound reports, after a Flush, that the core is outdated and has nothing under
// way. The driver then ends all links, starts a core with a new Seat, and has that
// one Succeed this one.
func (c *Core) Wound() bool { return c.members.winding.saving && c.idle() }

// WindowMatches reports whether the window of a wound core is what its ledger would give.
func (c *Core) WindowMatches() bool { return c.skipping.sync == nil && !c.gaps.open }

// Succeed frees a wound core, and takes over its figures and its clients' tickets.
// An observer can do nothing with those, and returns them.
func (c *Core) Succeed(old *Core) (refused []*mempool.Ticket) {
	c.stats, c.pace.latency, c.rollback = old.stats, old.pace.latency, old.rollback
	c.inheritSnapshots(old)
	for _, t := range old.close() {
		switch {
		case t.Origin != mempool.Client:
		case c.observing():
			refused = append(refused, t)
		default:
			c.admit(t)
		}
	}
	return refused
}

func (c *Core) close() []*mempool.Ticket {
	for _, e := range c.epochs {
		c.pool.Withdraw(&e.own)
		c.closeEpoch(e)
	}
	for _, b := range c.catchUp.ready {
		c.release(b.content)
	}
	for i := range c.peers {
		c.peers[i].service.abandon()
	}
	return append(c.gaps.parked, c.pool.Drain(c.tip.End())...)
}
