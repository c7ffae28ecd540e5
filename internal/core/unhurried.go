package core

import (
	"time"

	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// A replica needs f+1 decryption shares, and a packet to a peer costs more than a
// share does. So where all peers are near, shares go at once only to the next 2f+1
// in turn. The rest get them after this time or a usual epoch's, if the epoch is still open.
const minShareDelay = 50 * time.Millisecond

// unhurried is a message that some peers have yet to be posted.
type unhurried struct {
	wire.Outgoing
	at time.Duration // 0 if there is none
}

func (c *Core) postShares(e *epoch, shares []byte) {
	m := wire.Message{Kind: wire.KindDecryptShares, Epoch: e.number, Body: shares}
	if !c.pace.linksAreShort() {
		c.postToAll(e, m)
		return
	}
	var first, rest protocol.Set
	for distance := 1; distance < c.cfg.N; distance++ {
		if peer := (c.cfg.Self + distance) % c.cfg.N; distance <= c.q.Amplify() {
			first.Add(peer)
		} else {
			rest.Add(peer)
		}
	}
	c.post(e, &wire.Outgoing{Message: m, To: first})
	e.unhurried = unhurried{wire.Outgoing{Message: m, To: rest}, c.unhurriedAt()}
}

func (c *Core) unhurriedAt() time.Duration { return c.now + max(c.pace.latency, minShareDelay) }

func (c *Core) postUnhurried(e *epoch) {
	if u := &e.unhurried; u.at != 0 && c.due(u.at) {
		c.post(e, &u.Outgoing)
		*u = unhurried{}
	}
}
