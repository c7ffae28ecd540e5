package core

import (
	"slices"
	"time"

	"github.com/mibft/mib/aba"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/rbc"
	"github.com/mibft/mib/wire"
)

// slot is one proposer's broadcast and the agreement on it.
type slot struct {
	broadcast rbc.Instance
	asking    asking
	agreement aba.Instance
	coins     map[uint32]*coin
}

// epoch is one round of proposals, which ends in one block.
type epoch struct {
	number    uint64
	slots     []slot
	outbox    outbox
	journaled uint64 // the journal's length after its last record
	promises  [wire.KindProposal + 1]int
	jobs      int

	largestShard int // under a root that a correct replica stands behind

	strays   map[int]protocol.Set // by peer: the broadcasts in which it witnessed a losing root
	call     call
	proposed bool
	own      mempool.Proposal // empty after a restart

	delivered, decided, ones int
	accepted                 block.ReplicaSet
	closing                  closing
	opening                  opening
	unhurried                unhurried
	signatures               mailbox

	startedAt, stageAt time.Duration
}

// find returns an epoch's state if there is any.
func (c *Core) find(number uint64) *epoch {
	for _, e := range c.epochs {
		if e.number == number {
			return e
		}
	}
	return nil
}

// open returns an epoch's state, new if need be.
func (c *Core) open(number uint64) *epoch {
	if e := c.find(number); e != nil {
		return e
	}
	e := &epoch{number: number, slots: make([]slot, c.cfg.N), startedAt: c.now, stageAt: c.now}
	c.grantEpoch()
	e.outbox.cursors = make([][epochLanes]int, c.cfg.N)
	for proposer := range e.slots {
		e.slots[proposer] = slot{
			broadcast: rbc.New(c.code, number, proposer, c.cfg.Self),
			agreement: aba.New(c.q, c.cfg.Protocol.OneStep, number, proposer, c.cfg.Self),
		}
	}
	at := len(c.epochs)
	for at > 0 && c.epochs[at-1].number > number {
		at--
	}
	c.epochs = slices.Insert(c.epochs, at, e)
	return e
}

// endStage reports the time since the epoch's last stage ended.
func (c *Core) endStage(e *epoch, stage Stage) {
	c.cfg.Host.Observe(stage, c.now-e.stageAt)
	e.stageAt = c.now
}

// advanceEpochs takes every open epoch as far as it can go, in order.
func (c *Core) advanceEpochs() {
	fixed := c.tip.Height // this epoch's subset, and all earlier ones, are known
	for _, e := range c.epochs {
		if e.number <= c.stable {
			continue
		}
		c.askForShards(e)
		c.answerDeferred(e)
		c.postUnhurried(e)
		c.closeSubset(e)
		if e.decided < c.q.N || e.number > fixed+1 {
			continue
		}
		fixed = max(fixed, e.number)
		c.advanceOpening(e)
		if e.number == c.tip.Height+1 && e.opening.phase == opened && c.WindowWhole() {
			c.assemble(e)
		}
	}
}

// closeRetired frees the stable epochs. One lingers, for at most W more, while
// a peer has yet to be sent some of it: that is cheaper than its fetching the block.
func (c *Core) closeRetired() {
	c.epochs = slices.DeleteFunc(c.epochs, func(e *epoch) bool {
		if e.number > c.stable || e.jobs > 0 {
			return false
		}
		if e.number+uint64(c.cfg.Overlap) > c.stable && c.owed(e) {
			return false
		}
		c.closeEpoch(e)
		return true
	})
}

func (c *Core) closeEpoch(e *epoch) {
	for i := range e.slots {
		e.slots[i].broadcast.Close()
	}
	c.release(e.opening.content)
}

func (c *Core) owed(e *epoch) bool {
	for i := range c.voters() {
		if p := &c.peers[i]; p.connected && p.status.Stable < e.number && !e.outbox.sentAll(i) {
			return true
		}
	}
	return false
}
