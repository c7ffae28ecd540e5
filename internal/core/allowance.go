package core

import (
	"time"

	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/rbc"
	"github.com/mibft/mib/wire"
)

// Legal messages cost their receiver too. So each peer has an allowance, in
// bytes, which grows with time and with what the epochs need of a correct peer.
// One that overdraws it is not read for a while. That only delays its messages,
// so a wrong guess about a correct peer costs speed and nothing else.
const (
	messageCost = 256
	frameCost   = 2 << 10 // a packet of its own, and the waking
	// A correct peer waits for the answer to one request before it makes the next.
	ignoredRequestCost = 64 << 10
	messagesPerSlot    = 64 // in an epoch: a dozen rounds of agreement
	allowancePerSecond = 4 << 20
	baseAllowance      = 8 << 20

	// A full allowance pays for this many provable faults, or refused hand-overs.
	faultsPerAllowance   = 256
	refusalsPerAllowance = 16

	// A pause is the longest if it follows another within pauseMemory.
	minPause    = time.Second
	maxPause    = 8 * time.Second
	pauseMemory = 30 * time.Second
)

// allowance is what a peer has made this replica spend.
type allowance struct {
	spent       int64 // and not made up for yet
	grantedThen int64 // Core.granted when spent was last brought up to date
	updatedAt   time.Duration
	ignoredAt   time.Duration
	pausedUntil time.Duration // 0 if it has never been paused
}

func (a *allowance) pausedLately(now time.Duration) bool {
	return a.pausedUntil > 0 && now-a.pausedUntil <= pauseMemory
}

// heeded reports whether a peer's messages can arrive at present.
func (c *Core) heeded(p *peer) bool { return p.present() && c.now >= p.allowance.pausedUntil }

// fullAllowance covers the shards of a whole window, which a new connection brings at once.
func (c *Core) fullAllowance() int64 {
	return baseAllowance + int64(c.cfg.Overlap)*int64(c.cfg.N+1)*int64(c.code.MaxShard())
}

// grantEpoch allows for an epoch's votes, and for the shard that each faulty proposer
// may have given to the peer alone.
func (c *Core) grantEpoch() {
	c.granted += int64(c.cfg.F)*int64(c.code.MaxShard()) + int64(c.cfg.N*messagesPerSlot*messageCost)
}

// grantUndelivered allows for the other proposals that may never deliver, once one
// is seen to be large: the peer's own, and a second of each faulty proposer's.
func (c *Core) grantUndelivered(e *epoch, shardBytes int) {
	if more := min(shardBytes, c.code.MaxShard()) - e.largestShard; more > 0 {
		c.granted += int64((c.cfg.F + 1) * more)
		e.largestShard += more
	}
}

// grantShards allows for a peer's shard of a delivered value, and for an INIT unless the value came whole.
func (c *Core) grantShards(b *rbc.Instance) {
	shard := int64(len(b.Value()) / c.q.Decode())
	if c.granted += shard; !b.DeliveredWhole() {
		c.granted += shard
	}
}

// spendOn charges a peer for a message. The answer to a request of this replica's
// is charged for its bytes only if it turns out to be none, and so is a whole proposal.
func (c *Core) spendOn(from int, m *wire.Message) {
	if m.Kind >= wire.KindBlocks {
		c.spend(from, messageCost)
	} else {
		c.spend(from, int64(messageCost+len(m.Body)))
	}
}

// spendOnIgnored charges once a turn, since the retries of a long outage arrive together.
func (c *Core) spendOnIgnored(from int) {
	if a := &c.peers[from].allowance; a.ignoredAt != c.now {
		a.ignoredAt = c.now
		c.spend(from, ignoredRequestCost)
	}
}

func (c *Core) spend(from int, cost int64) {
	p := &c.peers[from]
	a := &p.allowance
	if c.now < a.pausedUntil {
		return
	}
	if a.updatedAt < a.pausedUntil {
		// It had no part in the epochs of its pause, and a longer pause buys no larger burst.
		a.grantedThen, a.updatedAt = c.granted, max(a.updatedAt, a.pausedUntil-minPause)
	}
	earned := c.granted - a.grantedThen + int64((c.now-a.updatedAt).Seconds()*allowancePerSecond)
	a.spent, a.grantedThen, a.updatedAt = max(a.spent-earned, 0)+cost, c.granted, c.now
	switch {
	case a.spent <= c.fullAllowance():
	case a.pausedLately(c.now):
		c.pause(from, maxPause)
	default:
		c.pause(from, minPause)
	}
}

func (c *Core) pause(replica int, length time.Duration) {
	p := &c.peers[replica]
	a := &p.allowance
	a.pausedUntil, a.spent = c.now+length, c.fullAllowance()
	p.handOver.credit, p.notBefore = handOverCredit{}, max(p.notBefore, a.pausedUntil)
	p.counts.Pauses++
	c.ranks.stale = true
	c.cfg.Host.Pause(replica, length)
}

func (c *Core) accuse(replica int, kind protocol.FaultKind) {
	c.cfg.Host.Accuse(protocol.Fault{Replica: replica, Kind: kind})
	switch {
	case replica == c.cfg.Self:
	case kind == protocol.BadBatch || kind == protocol.BadCiphertext || kind == protocol.BadCodeword || kind == protocol.Equivocation:
		c.overdraw(replica) // it has had a whole broadcast or agreement made for nothing
	default:
		c.spend(replica, c.fullAllowance()/faultsPerAllowance)
	}
}

// overdraw is for what no correct peer does, so the pause is the longest at once.
func (c *Core) overdraw(replica int) {
	if c.now >= c.peers[replica].allowance.pausedUntil {
		c.pause(replica, maxPause)
	}
}

func (c *Core) accuseAll(faults []protocol.Fault) {
	for _, fault := range faults {
		c.accuse(fault.Replica, fault.Kind)
	}
}
