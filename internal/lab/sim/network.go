package sim

import (
	"time"

	"github.com/mibft/mib/internal/lab/byzantine"
	"github.com/mibft/mib/wire"
)

// connection is the state between two replicas. Each end hears of a change in
// its own time.
type connection struct {
	session                uint64
	up                     bool
	cutUntil, stalledUntil time.Duration
}

func (c *connection) carries(session uint64) bool { return c.up && c.session == session }

// link is one direction of a connection.
type link struct {
	slowness time.Duration // a factor
	queued   [wire.LaneCount]int
	refused  bool                          // the sender waits for Writable
	lastAt   [wire.LaneCount]time.Duration // keeps a lane in order
}

func (w *world) connection(a, b int) *connection { return &w.connections[min(a, b)*w.N+max(a, b)] }

// dial connects two replicas as soon as the network lets it.
func (w *world) dial(a, b int) {
	c := w.connection(a, b)
	ends := [2]*replica{w.replicas[a], w.replicas[b]}
	if a == b || c.up || ends[0].core == nil || ends[1].core == nil {
		return
	}
	if w.now < c.cutUntil {
		w.at(c.cutUntil, func() { w.dial(a, b) })
		return
	}
	c.up = true
	c.session++
	for i, r := range ends {
		peer, session := ends[1-i].id, c.session
		r.links[peer] = link{slowness: r.links[peer].slowness}
		r.after(w.vary(w.Profile.oneWay(a, b)), func() { r.post(func() { r.connect(peer, session) }) })
	}
}

func (r *replica) connect(peer int, session uint64) {
	if r.sessions[peer] != session && r.w.connection(r.id, peer).carries(session) {
		r.sessions[peer] = session
		r.core.Connected(peer, r.w.linkVersion(r.id, peer))
	}
}

// hangUp ends a connection. An end may get the next one before it notices.
func (w *world) hangUp(a, b int) {
	c := w.connection(a, b)
	if !c.up {
		return
	}
	c.up = false
	session := c.session
	for _, end := range [2][2]int{{a, b}, {b, a}} {
		r, peer := w.replicas[end[0]], end[1]
		r.after(w.vary(4*w.Profile.step()), func() {
			r.post(func() {
				if r.sessions[peer] == session {
					r.sessions[peer] = 0
					r.core.Disconnected(peer)
				}
			})
		})
	}
}

// Pause implements core.Host.
func (r *replica) Pause(peer int, d time.Duration) {
	r.pausedUntil[peer] = r.w.now + d
	if !r.correct() {
		return
	}
	if r.w.report.Pauses++; r.w.replicas[peer].correct() {
		r.w.fail("no false accusation", "replica %d stops reading from the correct replica %d", r.id, peer)
	}
}

// Inquire implements core.Host. Replicas whose members never change ask nothing.
func (r *replica) Inquire(int, string, []byte) {}

// Reconnect implements core.Host.
func (r *replica) Reconnect(peer int) {
	r.w.report.Reconnects++
	r.w.hangUp(r.id, peer)
	r.w.dial(r.id, peer)
}

func (w *world) sever(a, b int, f Fault) {
	c := w.connection(a, b)
	if f.Kind == Stall {
		c.stalledUntil = max(c.stalledUntil, w.now+f.For)
		return
	}
	c.cutUntil = max(c.cutUntil, w.now+f.For)
	w.hangUp(a, b)
	w.dial(a, b)
}

// Send implements core.Network.
func (r *replica) Send(peer int, lane wire.Lane, head, body []byte) bool {
	w, l, size := r.w, &r.links[peer], len(head)+len(body)
	if r.correct() && size > r.maxFrames[lane] {
		w.fail("bounded state", "replica %d sends a frame of %d bytes on lane %d, whose limit is %d", r.id, size, lane, r.maxFrames[lane])
	}
	if !w.connection(r.id, peer).carries(r.sessions[peer]) {
		return w.random.IntN(2) == 0 // lost, whether the sender is told so or not
	}
	if w.QueueBytes > 0 && l.queued[lane] >= w.QueueBytes {
		w.report.FullQueues++
		l.refused = true
		return false
	}
	l.queued[lane] += size
	f := &frame{from: r.id, to: peer, session: r.sessions[peer], lane: lane, data: wire.CopyBuffer(head, body), bytes: size, queued: size}
	if w.wiretap != nil {
		w.wiretap.sent(r, f)
	}
	w.machine.send(r, f)
	return true
}

// transmit puts a frame on the wire, no earlier than a given time.
func (r *replica) transmit(f *frame, at time.Duration) {
	w, l := r.w, &r.links[f.to]
	if w.replicas[f.to].has(NeverReads) {
		f.data.Release()
		return
	}
	if w.Profile.Bandwidth > 0 {
		onWire := time.Duration(float64(f.bytes) / w.Profile.Bandwidth * float64(time.Second))
		r.sendingUntil = max(r.sendingUntil, at) + onWire
		if at += onWire; f.lane != wire.LaneVotes { // votes overtake bulk data
			at = r.sendingUntil
		}
	}
	typical := w.Profile.oneWay(f.from, f.to) * l.slowness
	at += w.vary(typical)
	if !w.Profile.Hostile {
		at = max(at, l.lastAt[f.lane])
		l.lastAt[f.lane] = at
	} else if w.random.IntN(40) == 0 {
		twin := *f
		twin.data, twin.queued = wire.CopyBuffer(f.data.B), 0
		w.after(w.vary(8*typical), func() { w.arrive(&twin) })
	}
	w.at(at, func() { w.arrive(f) })
}

func (w *world) arrive(f *frame) {
	c := w.connection(f.from, f.to)
	switch {
	case !c.carries(f.session):
		// Some of a dead connection's frames had reached the other machine.
		if w.random.IntN(2) == 0 {
			f.data.Release()
			return
		}
	case w.now < c.stalledUntil:
		w.at(c.stalledUntil+w.upTo(w.Profile.step()), func() { w.arrive(f) })
		return
	case w.now < w.replicas[f.to].pausedUntil[f.from]:
		w.at(w.replicas[f.to].pausedUntil[f.from], func() { w.arrive(f) })
		return
	default:
		w.replicas[f.from].dequeue(f)
	}
	if w.scheduler != nil {
		w.holdBack(f)
	}
	if to := w.replicas[f.to]; to.core != nil && len(f.data.B) > 0 {
		w.machine.receive(to, f)
	} else {
		f.data.Release()
	}
}

func (r *replica) dequeue(f *frame) {
	l := &r.links[f.to]
	l.queued[f.lane] -= f.queued
	if l.refused && f.queued > 0 {
		l.refused = false
		r.post(func() { r.core.Writable(f.to) })
	}
}

// holdBack moves the messages that the scheduler holds into a later frame.
func (w *world) holdBack(f *frame) {
	if f.heldAt == 0 {
		f.heldAt = w.now
	}
	var held []byte
	var wait time.Duration
	passed := f.data.B[:0]
	var m wire.Message
	for data := f.data.B; len(data) > 0; {
		rest, err := m.Decode(data)
		encoded, hold := data[:len(data)-len(rest)], time.Duration(0)
		if err == nil {
			hold = w.scheduler.Hold(f.from, f.to, &m, w.now-f.heldAt)
		}
		if hold == 0 {
			passed = append(passed, encoded...)
		} else if held = append(held, encoded...); wait == 0 || hold < wait {
			wait = hold
		}
		data = rest
	}
	if f.data.B = passed; held != nil {
		later := *f
		later.data, later.queued = wire.CopyBuffer(held), 0
		if wait < patience { // or it never arrives
			w.calmAt = max(w.calmAt, w.now+wait)
		}
		w.after(wait, func() { w.arrive(&later) })
	}
}

// receive gives the core a frame, within its connection and after Connected.
func (r *replica) receive(f *frame) {
	r.post(func() {
		w := r.w
		if r.connect(f.from, f.session); r.sessions[f.from] != f.session {
			f.data.Release()
			return
		}
		w.report.Frames++
		w.report.Trace = mix(w.report.Trace, uint64(w.now), uint64(f.from<<8|f.to)<<32|checksum(f.data.B))
		if w.trace != nil {
			for m := range byzantine.Messages(f.data.B) {
				w.tracef("%d → %d %s", f.from, f.to, describeMessage(&m))
			}
		}
		if w.wiretap != nil && r.correct() {
			w.wiretap.heard(r.id, f.from, f.data.B)
		}
		for _, a := range r.adversaries {
			a.Overhear(f.from, f.data.B)
		}
		r.core.Receive(f.from, f.data)
	})
}
