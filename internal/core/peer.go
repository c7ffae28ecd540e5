package core

import (
	"slices"
	"time"

	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// peer is what the core knows of another replica.
type peer struct {
	connected bool
	session   uint64 // counts connections
	version   int    // of the latest connection; it gets no kind of a later one
	heard     bool   // its Status has arrived on this connection
	status    wire.Status
	told      bool
	toldOf    wire.Status
	full      [wire.LaneCount]bool
	written   bool // something has gone to it in this Flush

	straggling  straggling
	withholding straggling // of its whole proposals, for which this replica then asks the witnesses
	allowance   allowance
	shed        shedding
	handOver    handOvers
	counts      PeerCounts
	request     request
	service     service
	lists       listService
	signed      signed
	recordAt    time.Duration // when its records so far are paid for
	recallAt    time.Duration // and the states of the changes that it has asked for
	endedIn     uint64        // the connection on which it was sent the succession's signature

	notBefore time.Duration // do not fetch from it earlier
}

func (p *peer) present() bool { return p.connected && p.heard }

// Connected reports a new connection to a peer, which replaces any other, and
// the wire version that it speaks.
func (c *Core) Connected(replica, version int) {
	c.Disconnected(replica)
	p := &c.peers[replica]
	// Its claims start afresh: it may have lost its disk.
	p.connected, p.version, p.status = true, version, wire.Status{}
	c.snapshots.connected(replica, version)
	if replica >= c.cfg.N {
		return
	}
	for _, e := range c.epochs {
		e.outbox.rewind(replica)
	}
}

// Disconnected reports that the connection to a peer is gone.
func (c *Core) Disconnected(replica int) {
	p := &c.peers[replica]
	p.session++
	p.connected, p.heard, p.told, p.full = false, false, false, [wire.LaneCount]bool{}
	p.request.abandon()
	p.service.abandon()
	p.lists.abandon()
	c.snapshots.disconnected(replica)
	if replica < c.cfg.N {
		c.skipping.lists.Disconnected(replica)
		c.lostLink(replica)
	}
	c.ranks.stale, c.sendDue = true, true
}

// Writable reports that a peer's full lanes may have room again.
func (c *Core) Writable(replica int) {
	c.peers[replica].full = [wire.LaneCount]bool{}
	c.sendDue = true
}

// PeerHeight is the height that a peer claims.
func (c *Core) PeerHeight(replica int) uint64 { return c.peers[replica].status.Height }

// onStatus keeps the highest of each claim, as frames may overtake each other.
func (c *Core) onStatus(from int, s wire.Status) {
	p := &c.peers[from]
	if !p.heard {
		c.showSignature(from, s.Height)
	}
	if s.Oldest > p.status.Certified+1 {
		p.service.servedUpTo = 0 // it has skipped, and may have looked further ahead for that
	}
	p.heard = true
	p.status = wire.Status{
		Height: max(s.Height, p.status.Height), Certified: max(s.Certified, p.status.Certified),
		Stable: max(s.Stable, p.status.Stable), Oldest: max(s.Oldest, p.status.Oldest),
	}
	c.ranks.stale, c.sendDue = true, true
}

// ranks is what the peers' claims prove despite f liars.
type ranks struct {
	stale      bool
	height     uint64 // a correct replica has this block
	announced  uint64 // 2f+1 have announced this block
	offered    uint64 // somebody offers this block; no proof of anything
	unexpected int    // replicas whose next proposal is not waited for
	sorted     []uint64
}

func (c *Core) rankPeers() {
	r := &c.ranks
	if !r.stale {
		return
	}
	r.stale, r.sorted, r.offered, r.unexpected = false, r.sorted[:0], 0, 0
	c.peers[c.cfg.Self].status.Height = c.stored.Height
	for i := range c.peers {
		if c.supplies(i) {
			r.offered = max(r.offered, c.peers[i].status.Certified)
		}
	}
	for i := range c.voters() {
		r.sorted = append(r.sorted, c.peers[i].status.Height)
		if next := c.tip.Height + 1; !c.expected(i, next) || !c.peers[i].straggling.mayWaitLong(next) {
			r.unexpected++
		}
	}
	slices.Sort(r.sorted)
	r.height, r.announced = r.sorted[c.q.N-c.q.OneCorrect()], r.sorted[c.q.N-c.q.Amplify()]
}

// absent returns the peers that cannot be heard at present.
func (c *Core) absent() (set protocol.Set) {
	for i := range c.voters() {
		if i != c.cfg.Self && !c.heeded(&c.peers[i]) {
			set.Add(i)
		}
	}
	return set
}
