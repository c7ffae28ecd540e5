package core

import (
	"math"
	"slices"

	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// members is the state of the changes of members. Without Config.Seat it is idle.
type members struct {
	tracker
	first, last uint64           // the generation's heights
	chain       membership.Chain // the seat's, or a longer one
	approved    *membership.Change
	revision    uint64
	newcomers   bool // they are no longer the seat's observers
	complained  bool // of its bad shares

	duties    duties
	ending    ending
	inquiries inquiries
	winding   winding
	recall    recall
}

func (c *Core) startMembers() {
	m := &c.members
	m.first, m.last = 1, math.MaxUint64
	if seat := c.cfg.Seat; seat != nil {
		m.tracker, m.chain, m.first = seat.tracker, seat.Chain, seat.Chain.Latest().First
		m.State = m.Clone()
		start := m.tracker // a copy, since encoding counts as saving
		c.remember(start.encode())
		c.afterRecords()
	}
}

// proposers is the number of members at a height.
func (c *Core) proposers(height uint64) int {
	if height < c.members.first {
		return c.cfg.Seat.Chain.At(height).N()
	}
	return c.cfg.N
}

// voters are the members among the peers.
func (c *Core) voters() []peer { return c.peers[:c.cfg.N] }

func (c *Core) observing() bool { return c.cfg.Self >= c.cfg.N }

func (c *Core) leaving() bool { return c.observing() && c.cfg.Seat.Role == Leaver }

// speaks reports whether the replica may send what it has to say in epochs.
func (c *Core) speaks() bool { return c.takesPart() && !c.observing() && c.members.keepsPromise() }

// runs reports whether an epoch belongs to this core.
func (c *Core) runs(epoch uint64) bool {
	return !c.observing() && c.members.first <= epoch && epoch <= c.members.last
}

// supplies reports whether blocks may be fetched from a peer.
func (c *Core) supplies(peer int) bool { return peer < c.cfg.N || c.cfg.Seat.Leavers }

// heeds reports whether a peer's message is for a replica in this role to handle.
func (c *Core) heeds(from int, kind wire.Kind) bool {
	switch {
	case from < c.cfg.N || kind == wire.KindStatus:
		return true
	case c.cfg.Seat.Leavers:
		return kind == wire.KindBlocks
	}
	return kind == wire.KindFetch || kind == wire.KindFetchIDs || kind == wire.KindFetchChanges || kind == wire.KindGetChunk || kind == wire.KindRecord
}

func (c *Core) certifies(h *block.Header, certificate block.Certificate) error {
	if seat := c.cfg.Seat; seat != nil && h.Height < seat.Chain.Latest().First {
		return seat.Chain.Certifies(h, certificate)
	}
	return certificate.Verify(c.cfg.Cluster, h, c.cfg.N, c.cfg.F, c.cfg.Suite.Verify)
}

// holdsRecord reports whether a valid batch may hold a control record. A job asks
// while the batch is in its cache, which spares the loop a walk over every block.
func holdsRecord(batch []byte) bool {
	for len(batch) > 0 {
		var tx []byte
		if tx, batch = block.NextTx(batch); membership.HasPrefix(tx) {
			return true
		}
	}
	return false
}

// track reads the new tip, and returns the state to be stored with it, if that has changed.
func (c *Core) track(b *heldBlock) []byte {
	m := &c.members
	if m.State == nil {
		return nil
	}
	c.keepForRecall(b)
	if b.content.records && m.Apply(&b.Header, b.Body) {
		m.unsaved = true
		c.afterRecords()
	}
	if !m.unsaved {
		return nil
	}
	return c.saveTracker()
}

// forgetChanges has the tracker begin again at a block that does not follow the tip.
func (c *Core) forgetChanges(h *block.Header) {
	if m := &c.members; m.State != nil {
		m.restart(c.cfg.Seat.Chain, h.Height, h.FirstIndex)
		m.recall = recall{}
		c.afterRecords()
	}
}

// afterRecords brings up to date what follows from the tracker's state.
func (c *Core) afterRecords() {
	m, seat := &c.members, c.cfg.Seat
	m.approved, m.duties.stale, m.inquiries.stale = m.Approved(), true, true
	m.revision++
	newcomers := m.tracker.newcomers()
	m.newcomers = seat.Role == Member && !slices.Equal(newcomers, seat.Observers) && (!seat.Leavers || newcomers != nil)
	if m.ending.next == nil {
		if m.ending.next = m.Next(); m.ending.next != nil {
			m.last = m.Last()
		}
	}
}

// followChanges takes the approved change as far as this replica can.
func (c *Core) followChanges() {
	if c.members.State != nil {
		c.recallChanges()
		c.doDuties()
		c.complainLate()
		c.endGeneration()
		c.Inquire()
	}
}

// Changes describes the members' changes as far as this replica has read the log.
type Changes struct {
	State *membership.State // a snapshot; nil without Config.Seat
	// Unreachable has the members of the approved change, by their next numbers,
	// whose addresses have been tried in vain.
	Unreachable []int
	// Forgotten says that the replica has approved a change that it no longer knows.
	Forgotten bool
	// Unanswered says that the replica is a newcomer, and that no member it knows of answers.
	Unanswered bool
}

// ChangesRevision moves whenever what Changes returns may have.
func (c *Core) ChangesRevision() uint64 { return c.members.revision }

// Changes returns the present figures.
func (c *Core) Changes() Changes {
	m := &c.members
	if m.State == nil {
		return Changes{}
	}
	changes := Changes{State: m.Clone(), Forgotten: !m.keepsPromise(), Unanswered: c.unanswered()}
	_, unreached := c.reach()
	for _, member := range unreached {
		if c.members.inquiries.of(m.approved.Charter.Cards[member].Address).tries > 0 {
			changes.Unreachable = append(changes.Unreachable, member)
		}
	}
	return changes
}

func (c *Core) unheeded(from int, m *wire.Message) {
	c.spend(from, int64(len(m.Body)))
	if !c.cfg.Seat.Leavers && m.Kind < wire.KindSignature {
		c.accuse(from, protocol.WrongRole)
	}
}
