package core

import (
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// A member signs the succession once the last block and its certificate are on
// its disk. A succession thus proves that a correct member can serve the whole
// generation, and whoever holds one may leave that generation's epochs.
type ending struct {
	next       *membership.Generation // nil until a change is final
	syncing    bool
	own        []byte
	letters    mailbox
	signatures block.Certificate
}

func (c *Core) onSuccession(from int, signature []byte) {
	if c.members.State != nil {
		c.members.ending.letters.put(from, signature)
	}
}

// endGeneration signs the succession, and gathers the others' signatures.
func (c *Core) endGeneration() {
	m := &c.members
	e := &m.ending
	if e.next == nil || c.tip.Height < m.last || m.chain.Latest().Number >= e.next.Number {
		return
	}
	g, last := c.cfg.Seat.Chain.Latest(), c.tip.Hash()
	message := e.next.SuccessionMessage(c.cfg.Cluster, last)
	if !e.syncing && !c.observing() && c.certified == m.last {
		e.syncing = true
		c.queueWrite(pendingWrite{Write: Write{Sync: true}, then: func() {
			e.own = charter.Sign(c.cfg.Seat.Identity, message)
			e.signatures = append(e.signatures, block.Signature{Replica: c.cfg.Self, Bytes: [64]byte(e.own)})
		}})
	}
	c.sendSuccession()
	for _, l := range e.letters.take(len(e.letters.letters)) {
		if signature := [64]byte(l.body); g.Verify(l.from, message, signature) {
			e.signatures = append(e.signatures, block.Signature{Replica: l.from, Bytes: signature})
		} else {
			c.accuse(l.from, protocol.BadSignature)
		}
	}
	if len(e.signatures) >= g.Successors() {
		chain, err := m.chain.Extend(e.next.WithSuccession(membership.Succession{Block: last, Signatures: e.signatures[:g.Successors()]}))
		m.chain = chain
		c.fail(err)
	}
}

func (c *Core) sendSuccession() {
	own := c.members.ending.own
	for to := range c.peers {
		if p := &c.peers[to]; own != nil && p.connected && p.endedIn != p.session && p.version >= wire.KindSuccession.Version() &&
			c.sendNow(to, wire.LaneVotes, wire.Message{Kind: wire.KindSuccession, Body: own}) {
			p.endedIn = p.session
		}
	}
}
