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
// The wait does not follow the epochs' time, which it would itself lengthen. But it
// doubles until a block comes, as a new connection also drops what was on its way.
const (
	resendWait        = time.Second
	maxResendDoubling = 20
)

// shedding is the last shard that was shed of a peer's.
type shedding struct {
	epoch uint64 // 0 if none is missed
	at    time.Duration

	reconnects int    // for its sake,
	atHeight   uint64 // since the tip has been here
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
		p.shed.epoch, p.shed.at = max(p.shed.epoch, e.number), c.now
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
		s := &c.peers[i].shed
		if s.atHeight != c.tip.Height {
			s.atHeight, s.reconnects = c.tip.Height, 0
		}
		if s.epoch > c.tip.Height && c.due(max(s.at, c.pace.blockAt)+resendWait<<s.reconnects) {
			s.epoch, s.reconnects = 0, min(s.reconnects+1, maxResendDoubling)
			c.cfg.Host.Reconnect(i)
		}
	}
}
