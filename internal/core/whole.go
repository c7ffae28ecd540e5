package core

import (
	"time"

	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// Shards bring every replica (n−1)/k times a proposal, in n messages with a proof
// each. Sent whole, it comes once. The witnesses still journal their shards, but
// show only the root, and send the shard to whoever asks or has an old link.
const (
	// Whole proposals all leave by their proposer's link, so one that is this many
	// times the usual is spread in shards, unless all its copies fit wholeAnyway.
	mostOverUsual = 3
	wholeAnyway   = 512 << 10

	firstVersionWithWholes = 2
)

// form says which peers a parcel is for, among its addressees.
type form uint8

const (
	onlyForm  form = iota
	shortForm      // WHOLE, HAVE or WANT: for those whose link can carry it
	longForm       // the INIT, WITNESS or LEARN that it stands for: for the others
)

func (f form) suits(version int) bool {
	return f == onlyForm || (f == shortForm) == (version >= firstVersionWithWholes)
}

// asking is the state of a broadcast's shards on demand.
type asking struct {
	offered bool          // a peer has kept its shard back
	large   protocol.Set  // who says that the proposal is
	askAt   time.Duration // 0 until the broadcast is starved
	asked   bool

	wanted, deferred protocol.Set // who has asked this replica, and is answered now or at answerAt
	answerAt         time.Duration
}

// sendsWhole decides how an own value travels.
func (c *Core) sendsWhole(bytes int) bool {
	usual := c.pace.othersBytes / (c.cfg.N - 1)
	return !c.cfg.AlwaysShards && (bytes*(c.cfg.N-1) <= wholeAnyway || bytes <= mostOverUsual*usual)
}

// postBroadcast posts a message of a broadcast in each form that a peer may need.
func (c *Core) postBroadcast(e *epoch, out *wire.Outgoing) {
	s := &e.slots[out.Proposer]
	switch {
	case out.Kind == wire.KindWhole:
		c.postAs(shortForm, e, out)
	case !out.Kind.HasShard() || c.cfg.AlwaysShards || !s.broadcast.CameWhole(&out.Message):
		c.post(e, out)
	case out.Kind == wire.KindInit:
		c.postAs(longForm, e, out)
	default:
		c.postAs(longForm, e, out)
		have := wire.Message{Kind: wire.KindHave, Epoch: e.number, Proposer: out.Proposer, Proof: out.Proof[:wire.RootSize]}
		if len(out.Body)*c.q.Decode() >= smallProposal {
			have.Value = wire.HaveLarge
		} else if len(out.Body) > c.code.EmptyShard() {
			have.Value = wire.HaveSmall
		}
		c.postAs(shortForm, e, &wire.Outgoing{Message: have, To: out.To})
		c.showShards(e, out.Proposer, s.asking.wanted)
	}
}

// showShards sends some peers the shard that a broadcast's HAVE has kept back.
func (c *Core) showShards(e *epoch, proposer uint8, peers protocol.Set) {
	for peer := 0; peer < c.cfg.N && peers != (protocol.Set{}); peer++ {
		for lane := 0; lane < len(e.outbox.lanes) && peers.Has(peer); lane++ {
			parcels := &e.outbox.lanes[lane]
			for _, p := range *parcels {
				if p.form == longForm && p.proposer == proposer && p.kind != wire.KindInit && p.to.Has(peer) {
					p.to, p.form, p.repeat = protocol.Only(peer), onlyForm, true
					*parcels, c.sendDue = append(*parcels, p), true
				}
			}
		}
	}
}

// onWhole owns frame, which may be nil.
func (c *Core) onWhole(from int, m *wire.Message, frame *wire.Buffer) {
	e := c.admitted(from, m.Epoch)
	if e != nil && from == int(m.Proposer) && e.slots[from].broadcast.AwaitsWhole() {
		c.peers[from].withholding.came(e.number, len(m.Body))
	} else {
		c.spend(from, int64(len(m.Body)))
	}
	if e == nil {
		frame.Release()
		return
	}
	c.noteCall(e, from, m)
	e.slots[m.Proposer].broadcast.Handle(from, m, frame, &c.broadcastStep)
	c.afterBroadcast(e, int(m.Proposer))
}

func (c *Core) onHave(e *epoch, from int, m *wire.Message) {
	s := &e.slots[m.Proposer]
	if s.asking.offered = true; m.Value == wire.HaveLarge {
		s.asking.large.Add(from)
	}
	c.noteCall(e, from, m)
	s.broadcast.Handle(from, m, nil, &c.broadcastStep)
	c.afterBroadcast(e, int(m.Proposer))
}

func (c *Core) onWant(e *epoch, from int, proposer uint8) {
	asked := 0
	for i := range e.slots {
		if e.slots[i].asking.wanted.Has(from) {
			asked++
		}
	}
	a := &e.slots[proposer].asking
	switch {
	case asked < c.cfg.F:
		c.answerWant(e, proposer, from)
	case a.deferred.Add(from) && a.answerAt == 0:
		a.answerAt = c.unhurriedAt()
	}
}

func (c *Core) answerWant(e *epoch, proposer uint8, peer int) {
	if e.slots[proposer].asking.wanted.Add(peer) {
		c.showShards(e, proposer, protocol.Only(peer))
	}
}

// answerDeferred answers the peers that have asked about more proposers than can be
// faulty. Most epochs close before that is due, so asking for everything gains little.
func (c *Core) answerDeferred(e *epoch) {
	for proposer := range e.slots {
		a := &e.slots[proposer].asking
		if a.answerAt == 0 || !c.due(a.answerAt) {
			continue
		}
		for peer := range c.cfg.N {
			if a.deferred.Has(peer) {
				c.answerWant(e, uint8(proposer), peer)
			}
		}
		a.deferred, a.answerAt = protocol.Set{}, 0
	}
}

// askForShards turns to the witnesses for the values that have not come whole.
func (c *Core) askForShards(e *epoch) {
	underWay := 0
	for proposer := range e.slots {
		if e.slots[proposer].asking.offered && c.mayComeWhole(e, proposer) {
			underWay++
		}
	}
	for proposer := range e.slots {
		s := &e.slots[proposer]
		if !s.asking.offered || s.asking.asked || !s.broadcast.Starved() {
			continue
		}
		// More than f are not all withheld. This replica is behind, and shards would only add to that.
		if c.mayComeWhole(e, proposer) && (underWay > c.cfg.F || !c.waitedForWhole(e, proposer)) {
			continue
		}
		s.asking.asked = true
		c.stats.ShardRequests++
		want := wire.Message{Kind: wire.KindWant, Epoch: e.number, Proposer: uint8(proposer)}
		c.postAs(shortForm, e, &wire.Outgoing{Message: want, To: protocol.Everyone(c.cfg.N)})
	}
}

func (c *Core) mayComeWhole(e *epoch, proposer int) bool {
	return e.slots[proposer].broadcast.AwaitsWhole() && c.heeded(&c.peers[proposer])
}

// waitedForWhole reports whether a starved broadcast has given its proposer time enough.
func (c *Core) waitedForWhole(e *epoch, proposer int) bool {
	a, record := &e.slots[proposer].asking, &c.peers[proposer].withholding
	if e.number <= record.skipUntil {
		return true
	}
	if a.askAt == 0 {
		wait := c.pace.latency / 8 // a needless request for small shards costs little
		if a.large.Count() >= c.q.OneCorrect() {
			wait = max(c.timeSoFar(e), c.pace.latency/2)
		}
		a.askAt = c.now + max(wait, minStragglerWait)
	}
	if !c.due(a.askAt) {
		return false
	}
	record.missed(e.number)
	return true
}
