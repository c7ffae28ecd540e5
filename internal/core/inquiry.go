package core

import (
	"cmp"
	"slices"
	"time"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/core/membership"
)

// An inquiry asks whoever is at an address for the generations that this replica
// lacks. It needs no link, so it still works when the members have moved on, and
// it shows who answers there.
const (
	// Members that cannot be linked to are asked after this long.
	firstInquiryDelay = 200 * time.Millisecond
	// The pause after an answer doubles, up to the one for a change or for an outage.
	minInquiryPause    = 20 * time.Millisecond
	changeInquiryPause = 500 * time.Millisecond
	outageInquiryPause = 4 * time.Second
	// A leaver stays this long for a member that has missed the switch, and may know nobody else to ask.
	leaverGrace = outageInquiryPause + time.Second
)

// inquiry is what is known of one address.
type inquiry struct {
	address    string
	open       bool
	tries      int
	silent     bool // the last time
	answeredAt time.Duration
	key        charter.Key // of the last answer
	news       membership.News
}

type inquiries struct {
	all      []*inquiry // by tag
	tags     map[string]int
	stale    bool
	at       time.Duration // when the next is due, or 0
	lonelyAt time.Duration // since when too many members are unlinked, or 0
	leftAt   time.Duration // when a leaver began to ask, or 0
}

func (q *inquiries) of(address string) *inquiry {
	if _, known := q.tags[address]; !known {
		if q.tags == nil {
			q.tags = map[string]int{}
		}
		q.tags[address], q.all = len(q.all), append(q.all, &inquiry{address: address})
	}
	return q.all[q.tags[address]]
}

// Inquire asks the questions that are due. Flush calls it, and so does a driver
// that cannot flush yet for want of keys. It returns what Flush would.
func (c *Core) Inquire() time.Duration {
	m := &c.members
	q := &m.inquiries
	if !q.stale && (q.at == 0 || !c.due(q.at)) {
		return q.at
	}
	q.stale, q.at = false, 0
	addresses, longestPause := c.worthAsking()
	for _, address := range addresses {
		a := q.of(address)
		if !a.open && (a.tries == 0 || c.inquiryDue(a.answeredAt+min(minInquiryPause<<min(a.tries-1, 16), longestPause))) {
			a.open = true
			c.cfg.Host.Inquire(q.tags[address], address, membership.Question(m.chain))
		}
	}
	return q.at
}

// CancelInquiries reports that the open inquiries will never be answered.
func (c *Core) CancelInquiries() {
	for _, a := range c.members.inquiries.all {
		a.open = false
	}
	c.members.inquiries.stale, c.members.inquiries.lonelyAt = true, 0
}

func (c *Core) inquiryDue(at time.Duration) bool {
	if q := &c.members.inquiries; at > c.now && (q.at == 0 || at < q.at) {
		q.at = at
	}
	return c.due(at)
}

func (c *Core) worthAsking() (addresses []string, longestPause time.Duration) {
	m, seat := &c.members, c.cfg.Seat
	if c.leaving() {
		m.inquiries.leftAt = cmp.Or(m.inquiries.leftAt, c.now)
		return c.unconfirmed(), changeInquiryPause
	}
	for i := range c.voters() {
		if i != c.cfg.Self && !c.peers[i].connected {
			addresses = append(addresses, seat.Addresses[i])
		}
	}
	if next := m.ending.next; next != nil {
		// All the present members may have retired while this one was away.
		if len(addresses) > c.cfg.F {
			addresses = append(addresses, seat.Hints...)
			for _, card := range next.Charter.Cards {
				if !seat.holds(card.Signing) {
					addresses = append(addresses, card.Address)
				}
			}
		}
		return addresses, changeInquiryPause
	}
	// When a generation has ended, all but f of its correct members leave its links.
	q, longestPause := &m.inquiries, outageInquiryPause
	if len(addresses) <= c.cfg.F {
		q.lonelyAt = 0
	} else if q.lonelyAt == 0 {
		q.lonelyAt = c.now
	}
	if addresses = append(addresses, seat.Hints...); q.lonelyAt == 0 || !c.inquiryDue(q.lonelyAt+firstInquiryDelay) {
		addresses = nil
	}
	_, unreached := c.reach()
	for _, member := range unreached {
		addresses, longestPause = append(addresses, m.approved.Charter.Cards[member].Address), changeInquiryPause
	}
	return addresses, longestPause
}

// lostLink has a member asked soon, however often it has been before.
func (c *Core) lostLink(replica int) {
	if q := &c.members.inquiries; c.cfg.Seat != nil && replica < c.cfg.N {
		a := q.of(c.cfg.Seat.Addresses[replica])
		a.tries, q.stale = min(a.tries, 1), true
		c.members.revision++
	}
}

// Answered ends an inquiry. The answer is nil if there was none, and else is the
// core's, and comes from the holder of key.
func (c *Core) Answered(tag int, key charter.Key, answer []byte) {
	m := &c.members
	a, chain := m.inquiries.all[tag], m.chain
	var news membership.News
	run := func() { news, chain = membership.ReadAnswer(chain, answer) }
	finish := func() {
		a.open, a.answeredAt, m.inquiries.stale = false, c.now, true
		a.silent = answer == nil
		m.revision++
		if a.tries++; answer != nil {
			a.key, a.news = key, news
		}
		if chain.Latest().Number > m.chain.Latest().Number && !m.winding.saving {
			m.chain = chain
		}
	}
	if len(answer) <= membership.NewsSize {
		run()
		finish()
	} else {
		c.start(&Job{Stage: StageCatchUp, run: run, finish: finish})
	}
}

// unanswered reports whether a newcomer has tried every address that it knows in vain.
func (c *Core) unanswered() bool {
	seat := c.cfg.Seat
	mayAnswer := func(address string) bool { return !c.members.inquiries.of(address).silent }
	return seat.Role == Newcomer && !slices.ContainsFunc(seat.Addresses, mayAnswer) && !slices.ContainsFunc(seat.Hints, mayAnswer) &&
		!slices.ContainsFunc(c.voters(), func(p peer) bool { return p.connected })
}

// reach reports whether a next member of this replica's may send READY, and which
// others it has yet to find at their cards' addresses. It needs n−f of them, and
// all that are new or have moved, so that a wrong address blocks only its change.
func (c *Core) reach() (enough bool, unreached []int) {
	change, seat := c.members.approved, c.cfg.Seat
	if change == nil || c.members.ending.next != nil {
		return false, nil
	}
	g, cards := seat.Chain.Latest(), change.Charter.Cards
	enough = true
	for i := range cards {
		card := &cards[i]
		staying, host := g.Index(card.Signing), slices.Index(seat.Addresses, card.Address)
		if staying >= 0 && (g.Charter == nil || g.Charter.Cards[staying].Address == card.Address) {
			host = staying // it is reached as before, perhaps at an address edited in cluster.toml
		}
		a := c.members.inquiries.of(card.Address)
		switch {
		case a.key == card.Signing || seat.holds(card.Signing): // the others judge the own address
		// A host with a new identity still answers with its present one.
		case host >= 0 && (staying < 0 || staying == host) && (c.peers[host].connected || a.key == g.Keys[host]):
		// So does one that has moved, and its present identity is then leaving.
		case staying < 0 && g.Index(a.key) >= 0 && change.Charter.Index(a.key) < 0:
		default:
			unreached, enough = append(unreached, i), enough && host >= 0 && staying == host
		}
	}
	return enough && len(unreached) <= change.Charter.F, unreached
}

// unconfirmed returns the addresses of the members that have yet to tell a leaver
// that they have its last block.
func (c *Core) unconfirmed() (addresses []string) {
	g := c.cfg.Seat.Chain.Latest()
	for i, address := range c.cfg.Seat.Addresses {
		if a := c.members.inquiries.of(address); a.key != g.Keys[i] || a.news.Generation < g.Number || a.news.Certified < g.First-1 {
			addresses = append(addresses, address)
		}
	}
	return addresses
}

// Retired reports that the replica has left, and that the members can do without it.
func (c *Core) Retired() bool {
	if !c.leaving() {
		return false
	}
	last, _ := c.cfg.Seat.lastSeat()
	unconfirmed := c.unconfirmed()
	return last.Number+1 < c.cfg.Seat.Chain.Latest().Number || len(unconfirmed) <= c.cfg.F && !c.awaitsLatecomer(unconfirmed)
}

// awaitsLatecomer needs no timer, since the inquiries go on and give the core its turns.
func (c *Core) awaitsLatecomer(unconfirmed []string) bool {
	q, g := &c.members.inquiries, c.cfg.Seat.Chain.Latest()
	return c.now < q.leftAt+leaverGrace && slices.ContainsFunc(unconfirmed, func(address string) bool {
		a := q.of(address)
		return !a.silent && a.news.Generation < g.Number
	})
}
