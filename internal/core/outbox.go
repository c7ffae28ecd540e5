package core

import (
	"time"

	"github.com/mibft/mib/aba"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

const (
	// A shard up to this size travels with the votes, which saves frames.
	smallShardBytes = 2 << 10
	// A frame of votes is closed once it has this many bytes.
	packetBytes = 32 << 10
	// A Status that nobody is waiting for may wait this long for company, or half an epoch.
	maxStatusDelay = 20 * time.Millisecond
	// Epochs use the lanes before this one.
	epochLanes = wire.LaneBlocks
)

// parcel is one message of an outbox.
type parcel struct {
	to       protocol.Set
	after    uint64 // journal records that must be synced first
	from, of int    // its encoding in outbox.encoded
	shard    []byte // the rest of it, if that is large
	kind     wire.Kind
	form     form
	proposer uint8
	repeat   bool // a copy of an earlier parcel
	round    uint32
}

// outbox is all that an epoch has said.
type outbox struct {
	encoded []byte
	lanes   [epochLanes][]parcel
	cursors [][epochLanes]int // by peer: the first parcel not yet sent
}

func (o *outbox) rewind(peer int) { o.cursors[peer] = [epochLanes]int{} }

func (o *outbox) sentAll(peer int) bool {
	return o.cursors[peer] == [epochLanes]int{len(o.lanes[wire.LaneVotes]), len(o.lanes[wire.LaneShards])}
}

// post journals a message if it is a promise, and queues it behind the journal.
func (c *Core) post(e *epoch, out *wire.Outgoing) { c.postAs(onlyForm, e, out) }

func (c *Core) postAs(f form, e *epoch, out *wire.Outgoing) {
	if e.number <= c.stable {
		return // its journal is being dropped, so it can promise nothing more
	}
	o := &e.outbox
	p := parcel{to: out.To, from: len(o.encoded), kind: out.Kind, form: f, proposer: out.Proposer, round: out.Round}
	lane := wire.LaneVotes
	if out.Kind.Disperses() && len(out.Body) > smallShardBytes {
		lane, p.shard = wire.LaneShards, out.Body
		o.encoded = out.AppendHead(o.encoded)
	} else {
		o.encoded = out.Append(o.encoded)
	}
	p.of = len(o.encoded)
	if out.Promise {
		c.journal(e, out.Kind, o.encoded[p.from:], p.shard)
	}
	p.after = c.journaled
	o.lanes[lane] = append(o.lanes[lane], p)
	c.sendDue = c.sendDue || p.after <= c.synced
}

func (c *Core) postToAll(e *epoch, m wire.Message) {
	m.Epoch = e.number
	c.post(e, &wire.Outgoing{Message: m, To: protocol.Everyone(c.cfg.N)})
}

// repost sends a peer some rounds of an agreement again.
func (c *Core) repost(e *epoch, proposer int, r aba.Resend) {
	parcels := &e.outbox.lanes[wire.LaneVotes]
	for _, p := range *parcels {
		// Only messages of a round have one above zero.
		if int(p.proposer) == proposer && p.round >= r.First && p.round <= r.Last && !p.repeat {
			p.to, p.repeat = protocol.Only(r.Peer), true
			*parcels = append(*parcels, p)
		}
	}
	c.sendDue = true
}

// transmit sends each peer what it admits and has room for.
func (c *Core) transmit() {
	overdue := c.statusAt != 0 && c.due(c.statusAt)
	if !c.sendDue && !overdue {
		return
	}
	c.sendDue = false
	waiting, speaking := false, c.speaks()
	for to := range c.peers {
		p := &c.peers[to]
		p.written = false
		for _, e := range c.epochs {
			if speaking && to < c.cfg.N && p.present() && e.number > p.status.Stable && e.number-p.status.Stable <= uint64(c.cfg.Overlap) {
				c.transmitVotes(&e.outbox, to)
				c.transmitShards(&e.outbox, to)
			}
		}
		waiting = c.transmitStatus(to, overdue) || waiting
	}
	switch {
	case !waiting:
		c.statusAt = 0
	case c.statusAt == 0:
		c.statusAt = c.now + max(maxStatusDelay, c.pace.latency/2)
		c.due(c.statusAt)
	}
}

// transmitStatus reports whether the peer's Status waits for other traffic to
// share a packet with. It does unless the peer may be short of open epochs.
func (c *Core) transmitStatus(to int, overdue bool) (waiting bool) {
	p := &c.peers[to]
	status := wire.Status{Height: c.stored.Height, Certified: c.servable, Stable: c.stable, Oldest: c.oldest}
	if !p.connected || p.told && p.toldOf == status {
		return false
	}
	// A new height leaves with its signature, which waits for the journal.
	pressing := !p.told || p.toldOf.Height != status.Height && c.synced == c.journaled ||
		p.toldOf.Stable != status.Stable && p.toldOf.Stable+uint64(c.cfg.Overlap) <= max(c.pace.next, c.tip.Height+1)
	if !pressing && !p.written && !overdue {
		return true
	}
	if c.sendNow(to, wire.LaneVotes, status.Message()) {
		p.told, p.toldOf = true, status
	}
	return false
}

// cleared reports whether the journal holds all that was promised before p.
func (c *Core) cleared(p *parcel) bool { return p.after <= c.synced }

func (c *Core) isFor(p *parcel, to int) bool {
	return p.to.Has(to) && p.form.suits(c.peers[to].version)
}

func (c *Core) transmitVotes(o *outbox, to int) {
	parcels, cursor := o.lanes[wire.LaneVotes], &o.cursors[to][wire.LaneVotes]
	for !c.peers[to].full[wire.LaneVotes] {
		packet, next := c.scratch[:0], *cursor
		for ; next < len(parcels) && c.cleared(&parcels[next]) && len(packet) < packetBytes; next++ {
			if p := &parcels[next]; c.isFor(p, to) {
				packet = append(packet, o.encoded[p.from:p.of]...)
			}
		}
		c.scratch = packet
		if next == *cursor || len(packet) > 0 && !c.send(to, wire.LaneVotes, packet, nil) {
			return
		}
		*cursor = next
	}
}

func (c *Core) transmitShards(o *outbox, to int) {
	parcels, cursor := o.lanes[wire.LaneShards], &o.cursors[to][wire.LaneShards]
	for ; *cursor < len(parcels) && c.cleared(&parcels[*cursor]); *cursor++ {
		if p := &parcels[*cursor]; c.isFor(p, to) && !c.send(to, wire.LaneShards, o.encoded[p.from:p.of], p.shard) {
			return
		}
	}
}

// sendNow sends a message that belongs to no epoch.
func (c *Core) sendNow(to int, lane wire.Lane, m wire.Message) bool {
	c.scratch = m.AppendHead(c.scratch[:0])
	return c.send(to, lane, c.scratch, m.Body)
}

func (c *Core) send(to int, lane wire.Lane, head, body []byte) bool {
	p := &c.peers[to]
	p.full[lane] = p.full[lane] || !c.cfg.Network.Send(to, lane, head, body)
	p.written = p.written || !p.full[lane]
	return !p.full[lane]
}
