package changes

import (
	"slices"
	"time"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/internal/lab/byzantine"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// link is one connection. Each end hears of its beginning and end in its own time.
type link struct {
	closed bool
	known  protocol.Set // the ends whose cores have been told of it
}

// ends is the place of two hosts' link in world.links.
func ends(a, b *host) int { return min(a.id, b.id)*a.w.hosts + max(a.id, b.id) }

func (h *host) reachable() bool { return h.core != nil && h.w.now >= h.cutUntil }

// numberOf is -1 for a host that this one does not admit.
func (h *host) numberOf(peer *host) int {
	if number := slices.Index(h.peers, peer); h.tracks() || number < h.seat.Chain.Latest().N() {
		return number
	}
	return -1
}

func (w *world) dialAll(h *host) {
	for _, peer := range w.all {
		h.after(w.delay(), func() { w.dial(h, peer) })
	}
}

// dial links two hosts of one generation that admit each other.
func (w *world) dial(a, b *host) {
	if a == b || w.links[ends(a, b)] != nil || !a.reachable() || !b.reachable() ||
		a.seat.Chain.Latest().Hash() != b.seat.Chain.Latest().Hash() || a.numberOf(b) < 0 || b.numberOf(a) < 0 {
		return
	}
	l := &link{}
	w.links[ends(a, b)] = l
	for h, peer := range bothWays(a, b) {
		h.after(w.delay(), func() { h.post(func() { h.connect(l, peer) }) })
	}
}

func bothWays(a, b *host) func(func(h, peer *host) bool) {
	return func(yield func(h, peer *host) bool) { _ = yield(a, b) && yield(b, a) }
}

func (h *host) connect(l *link, peer *host) {
	version := wire.NewestVersion
	if !h.tracks() || !peer.tracks() {
		version = wire.OldestVersion
	}
	if l.closed || l.known.Has(h.id) {
		return
	}
	l.known.Add(h.id)
	number := h.numberOf(peer)
	if h.foundsWith(number) {
		h.founder.Connected(number)
	}
	if !h.founding() {
		h.core.Connected(number, version)
	}
}

// frame is on its way.
type frame struct {
	from *host
	link *link
	data *wire.Buffer
}

func (h *host) receive(f *frame) {
	h.connect(f.link, f.from)
	switch from := h.numberOf(f.from); {
	case f.link.closed:
	case h.foundsWith(from) && wire.Kind(f.data.B[0]).Founding():
		h.founder.Receive(from, f.data.B)
	case !h.founding():
		h.core.Receive(from, f.data)
		return
	}
	f.data.Release()
}

func (w *world) hangUpAll(h *host) {
	for _, other := range w.all {
		l := w.links[ends(h, other)]
		if l == nil {
			continue
		}
		l.closed = true
		w.links[ends(h, other)] = nil
		for end, peer := range bothWays(h, other) {
			if end.core != nil && l.known.Has(end.id) {
				end.after(w.delay(), func() { end.post(func() { end.disconnect(peer) }) })
			}
		}
	}
}

// disconnect leaves alone a newer connection that the core knows of.
func (h *host) disconnect(peer *host) {
	l, number := h.w.links[ends(h, peer)], h.numberOf(peer)
	if l != nil && l.known.Has(h.id) || number < 0 {
		return
	}
	if h.foundsWith(number) {
		h.founder.Disconnected(number)
	}
	if !h.founding() {
		h.core.Disconnected(number)
	}
}

func (h *host) cutOff(d time.Duration) {
	h.w.tracef("host %d is cut off for %v", h.id, d)
	h.cutUntil = max(h.cutUntil, h.w.now+d)
	h.w.hangUpAll(h)
	h.w.after(d, func() { h.w.dialAll(h) })
}

// Send implements core.Network. Frames may overtake each other, and are lost with their link.
func (h *host) Send(number int, _ wire.Lane, head, body []byte) bool {
	w, peer := h.w, h.peers[number]
	w.scratch = append(append(w.scratch[:0], head...), body...)
	data := w.scratch
	l := w.links[ends(h, peer)]
	for m := range byzantine.Messages(data) {
		w.checkSent(h, &m)
		if h.withholds(&m, number) {
			return true
		}
		if m.Kind == wire.KindChanges && h.oddity == misrecalling {
			data = h.misrecall(&m)
		}
		if m.Kind == wire.KindFetch && h.seat.Leavers && number >= h.seat.Chain.Latest().N() {
			w.report.LeaversAsked++
		}
	}
	if l == nil || !l.known.Has(h.id) {
		return true
	}
	w.schedule(w.delay(), event{frame: &frame{h, l, wire.CopyBuffer(data)}, host: peer, life: peer.life})
	return true
}

// Inquire implements core.Host.
func (h *host) Inquire(tag int, address string, question []byte) {
	w := h.w
	asked := w.all[slices.IndexFunc(w.all, func(other *host) bool { return other.address() == address })]
	h.after(w.delay(), func() {
		var key charter.Key
		var answer []byte
		switch {
		case !h.reachable() || !asked.reachable() || !asked.tracks() || h.oddity == withholding:
		case asked.oddity == withholding: // it claims all that a leaver waits for, and tells nothing
			key, answer = asked.key(), membership.Answer(w.log.chain, 1<<60, membership.Question(w.log.chain))
		default:
			key, answer = asked.key(), membership.Answer(asked.seat.Chain, asked.disk.readable.certified, question)
		}
		h.after(w.delay(), func() { h.post(func() { h.core.Answered(tag, key, answer) }) })
	})
}
