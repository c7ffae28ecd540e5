package core

import (
	"time"

	"github.com/mibft/mib/aba"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/rbc"
)

// Core is one replica's state machine.
type Core struct {
	cfg  Config
	q    protocol.Quorum
	code *rbc.Code
	pool *mempool.Pool
	err  error

	now, wake time.Duration

	// In rising order. Those up to stable only linger for their outboxes.
	epochs []*epoch
	peers  []peer

	// stable ≤ certified ≤ stored.Height ≤ tip.Height, once all writes are done.
	tip       block.Header // the last block assembled or fetched
	stored    block.Header // the last block synced
	certified uint64       // certificates are at hand up to here
	servable  uint64       // and in the ledger up to here
	stable    uint64
	oldest    uint64
	unsealed  []seal // the heights after certified, up to tip

	journaled, syncWanted, synced uint64        // journal records
	syncAt                        time.Duration // for those past syncWanted; 0 if there are none
	statusAt                      time.Duration // when to send a Status that has had no company; 0 if none waits

	store    storeQueue
	pace     pace
	ranks    ranks
	catchUp  catchUp
	repair   repair
	gaps     gaps
	skipping skipping
	rollback rollback
	members  members
	jobs     int // under way
	spareIDs [][]block.ID
	granted  int64 // of allowance, to each peer
	sendDue  bool
	stats    Stats

	snapshots snapshots

	broadcastStep rbc.Step
	agreementStep aba.Step
	scratch       []byte
}

// SetTime moves the clock, which starts anywhere above zero and never goes back.
func (c *Core) SetTime(now time.Duration) { c.now = now }

// Submit takes a client's ticket. It comes back through Host.Acknowledge.
func (c *Core) Submit(t *mempool.Ticket) {
	t.Origin = mempool.Client
	c.admit(t)
}

func (c *Core) admit(t *mempool.Ticket) {
	if !c.WindowWhole() {
		c.park(t)
		return
	}
	c.pool.Admit(t)
	c.acknowledgeWhenStored(c.pool.Finished())
}

// Find returns the index of a durable transaction within the duplicate window.
func (c *Core) Find(id *block.ID) (index uint64, found bool) {
	index, found = c.cfg.Window.Find(id)
	return index, found && index < c.stored.End()
}

// Flush does what the inputs since the last call have made due. It returns the
// time at which to call it again if nothing else happens, or 0 for never.
func (c *Core) Flush() time.Duration {
	if c.err != nil {
		return 0
	}
	c.wake = 0
	if c.Outdated() {
		c.windDown()
		return 0
	}
	c.rankPeers()
	c.certify()
	c.adoptFetched()
	c.skip()
	c.closeGaps()
	c.advanceEpochs()
	c.fetch()
	c.askForRepairs()
	c.stabilize()
	c.followChanges()
	if c.speaks() {
		c.propose()
	}
	c.handOver()
	c.recoverShed()
	c.serve()
	c.serveLists()
	c.snapshots.flush()
	c.flushJournal()
	c.flushWrites()
	c.transmit()
	c.closeRetired()
	if c.Outdated() {
		c.windDown()
	}
	return c.wake
}

// Err is the reason why the core has stopped, if it has.
func (c *Core) Err() error { return c.err }

func (c *Core) fail(err error) {
	if c.err == nil {
		c.err = err
	}
}

// due reports whether a time has come, and otherwise asks to be woken then.
func (c *Core) due(at time.Duration) bool {
	if at <= c.now {
		return true
	}
	if c.wake == 0 || at < c.wake {
		c.wake = at
	}
	return false
}

// windowEnd is the last open epoch.
func (c *Core) windowEnd() uint64 { return c.stable + uint64(c.cfg.Overlap) }
