package core

import (
	"time"

	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// A faulty peer can show shards under roots that nobody proposed. Until a correct
// replica is known to stand behind a root, its shards count against their sender's
// part of Config.UnvouchedBytes. Beyond that the witness counts and the shard is
// shed. Should the epoch then stick, a new connection has the peer send all again.
//
// The wait does not follow the epochs' time, which it would itself lengthen.
const resendWait = time.Second

// shedding is the last shard that was shed of a peer's.
type shedding struct {
	epoch uint64 // 0 if none is missed
	at    time.Duration
}

// onBroadcast owns frame, which may be nil.
func (c *Core) onBroadcast(e *epoch, from int, m *wire.Message, frame *wire.Buffer) {
	c.noteCall(e, from, m)
	b := &e.slots[m.Proposer].broadcast
	unvouched := b.WouldHoldUnvouched(from, m)
	if !unvouched && !b.Delivered() {
		c.grantUndelivered(e, len(m.Body))
	}
	if !unvouched || c.hasRoomFor(from, len(m.Body)) {
		b.Handle(from, m, frame, &c.broadcastStep)
	} else {
		b.HandleWithoutShard(from, m, &c.broadcastStep)
		frame.Release()
		p := &c.peers[from]
		p.shed = shedding{epoch: max(p.shed.epoch, e.number), at: c.now}
		p.counts.ShedShards++
	}
	c.afterBroadcast(e, int(m.Proposer))
}

func (c *Core) hasRoomFor(from, shardBytes int) bool {
	// A shard smaller than the state of its root is not worth the counting.
	return shardBytes <= c.code.EmptyShard() || c.unvouched(from)+shardBytes <= c.cfg.UnvouchedBytes/(c.cfg.N-1)
}

func (c *Core) unvouched(from int) (bytes int) {
	for _, e := range c.epochs {
		for i := range e.slots {
			bytes += e.slots[i].broadcast.Unvouched(from)
		}
	}
	return bytes
}

// noteStray pauses a peer that witnesses losing roots in more broadcasts than can have a faulty proposer.
func (c *Core) noteStray(e *epoch, from, proposer int) {
	if e.strays == nil {
		e.strays = map[int]protocol.Set{}
	}
	broadcasts := e.strays[from]
	broadcasts.Add(proposer)
	if e.strays[from] = broadcasts; broadcasts.Count() > c.cfg.F {
		c.overdraw(from)
	}
}

// recoverShed reconnects to the peers whose shed shards an epoch may be waiting for.
func (c *Core) recoverShed() {
	for i := range c.peers {
		p := &c.peers[i]
		if p.shed.epoch > c.tip.Height && c.due(max(p.shed.at, c.pace.blockAt)+resendWait) {
			p.shed = shedding{}
			c.cfg.Host.Reconnect(i)
		}
	}
}
