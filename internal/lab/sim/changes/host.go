package changes

import (
	"crypto/ed25519"
	"math/rand/v2"
	"time"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/internal/core/founding"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/internal/core/window"
	"github.com/mibft/mib/protocol"
)

// host drives one core after another as the pipeline would, and is their core.Host.
type host struct {
	w      *world
	id     int
	oddity oddity
	disk   disk

	life                uint64 // counts cores
	downUntil, cutUntil time.Duration
	retired             bool

	foundingRecord, signedSet []byte
	keyed                     bool   // its keys from the founding are checked
	derived                   uint64 // the last generation whose keys it has derived
	shareless                 bool   // in that one
	process
}

// process is what a crash wipes out.
type process struct {
	core    *core.Core // nil while it is down
	seat    *core.Seat
	peers   []*host // by number
	window  *window.Window
	founder *founding.Founding // nil outside a founded generation 0

	inbox, spare []input
	scheduled    bool
	wakeAt       time.Duration
	waiting      map[*mempool.Ticket]*request
	order        []*mempool.Ticket // of waiting, so that a run can be repeated
}

func newHost(w *world, id int) *host {
	h := &host{w: w, id: id, oddity: sound}
	if id == w.odd {
		h.oddity = w.oddity
	}
	h.disk.start(h)
	return h
}

func (h *host) key() charter.Key { return people()[h.id].card.Signing }

func (h *host) address() string { return people()[h.id].card.Address }

func (h *host) faulty() bool { return h.oddity != sound && !h.mendable() }

func (h *host) mendable() bool {
	return h.oddity == away || h.oddity == interrupted || h.oddity == released
}

func (h *host) tracks() bool { return h.oddity != released && h.oddity != zombie }

// interrupt sends the host away once it has stored the block that makes a change final.
func (h *host) interrupt() {
	if last := h.w.log.state.Last(); h.oddity == interrupted && last > 0 && h.disk.durable.height+uint64(h.w.rosters[0].overlap) >= last {
		h.oddity = away
		h.crash(0)
	}
}

// mend brings back a host that was away, or upgrades it.
func (h *host) mend() {
	if h.mendable() {
		if h.oddity = sound; h.w.log.generation().Number > 1 {
			h.w.report.LongAbsences++
		}
		h.crash(0)
	}
}

func (h *host) boot() {
	if h.core == nil && !h.retired && (h.oddity != away || h.w.needsOdd) && h.w.now >= h.downUntil {
		h.waiting = map[*mempool.Ticket]*request{}
		h.takeSeat()
	}
}

func (h *host) takeSeat() {
	w, d := h.w, &h.disk
	var err error
	if h.seat, err = core.NewSeat(d.durable.chain, []ed25519.PrivateKey{people()[h.id].secret}, d.ledger(), d.durable.tracking); err != nil {
		w.fail("recovery", "host %d finds no seat: %v", h.id, err)
		return
	}
	g := h.seat.Chain.Latest()
	w.tracef("host %d starts in generation %d as %d, with %d observers, from %+v", h.id, g.Number, h.seat.Self, len(h.seat.Observers), d.durable.extent)
	h.peers = nil
	for _, key := range g.Keys {
		h.peers = append(h.peers, w.hostWith(key))
		h.seat.Addresses = append(h.seat.Addresses, w.hostWith(key).address())
	}
	for _, key := range h.seat.Observers {
		h.peers = append(h.peers, w.hostWith(key))
	}
	// Its operator has a refreshed file, for when all the members that it knows have gone.
	for _, later := range w.rosters[g.Number+1:] {
		h.seat.Hints = append(h.seat.Hints, w.all[later.hosts[0]].address(), w.all[later.hosts[1]].address())
	}
	if err := h.startCore(g); err != nil {
		w.fail("recovery", "host %d cannot start: %v", h.id, err)
		return
	}
	h.post(func() {})
	w.dialAll(h)
}

func (h *host) startCore(g *membership.Generation) (err error) {
	w, d := h.w, &h.disk
	if err := h.startFounder(); err != nil {
		return err
	}
	if h.window == nil {
		if h.window, err = window.New(duplicateWindow, w.seed); err != nil {
			return err
		}
		end := w.log.blocks[d.durable.height].header.End()
		first := max(end-min(end, duplicateWindow), d.durable.firstID)
		h.window.Reset(first)
		h.window.Append(w.log.ids[first:end])
	}
	params := core.ParamsOf(h.seat.Chain)
	cfg := core.Config{
		Params: params, Seat: h.seat, Self: h.seat.Self, Batch: params.MaxBatch, Depth: g.Overlap, FetchBytes: 1 << 20, UnvouchedBytes: 1 << 30,
		Suite: h.newSuite(g), Window: h.window,
		Random: rand.New(rand.NewPCG(w.random.Uint64(), 0)), Network: h, Disk: d, Host: h,
	}
	if !h.tracks() {
		cfg.Seat = nil
	}
	if h.core, err = core.New(cfg, d.ledger()); err != nil {
		return err
	}
	h.core.SetTime(w.now + 1)
	return d.replay(h.core.Restore)
}

func (h *host) reseat() {
	old := h.core
	h.endCore()
	h.disk.restartCounts()
	if !old.WindowMatches() {
		h.window.Close()
		h.window = nil
	}
	if h.takeSeat(); h.w.failure != nil {
		return
	}
	for _, t := range h.core.Succeed(old) {
		h.w.retry(h.takeWaiting(t))
	}
}

// endCore drops the links, and all that was under way for the core. Its clients' requests stay.
func (h *host) endCore() {
	h.life++
	h.inbox, h.scheduled, h.wakeAt = nil, false, 0
	h.w.hangUpAll(h)
}

func (h *host) crash(downtime time.Duration) {
	h.downUntil = max(h.downUntil, h.w.now+downtime)
	h.w.after(h.downUntil-h.w.now, h.boot)
	if h.core != nil {
		h.w.tracef("host %d crashes for %v", h.id, downtime)
		h.w.report.Crashes++
		h.disk.losePower()
		h.stop()
	}
}

func (h *host) stop() {
	h.endCore()
	for len(h.order) > 0 {
		h.w.retry(h.takeWaiting(h.order[0]))
	}
	h.halt()
}

func (h *host) halt() {
	if h.window != nil {
		h.window.Close()
	}
	h.life++
	h.process = process{}
}

// after calls fire later, unless the core is gone by then.
func (h *host) after(delay time.Duration, fire func()) {
	h.w.schedule(delay, event{fire: fire, host: h, life: h.life})
}

// post queues an input for the core's next turn.
func (h *host) post(call func()) { h.queue(input{call: call}) }

// input is a call or a frame.
type input struct {
	call  func()
	frame *frame
}

func (h *host) queue(in input) {
	if h.inbox = append(h.inbox, in); !h.scheduled {
		h.scheduled = true
		h.after(h.w.upTo(2*h.w.step), h.turn)
	}
}

func (h *host) turn() {
	w, inputs := h.w, h.inbox
	h.inbox, h.spare, h.scheduled = h.spare[:0], inputs, false
	h.core.SetTime(w.now + 1)
	for _, in := range inputs {
		if in.call != nil {
			in.call()
		} else {
			h.receive(in.frame)
		}
	}
	if h.founding() {
		h.found()
		return
	}
	if h.founder != nil {
		h.founder.Flush(h.sendFounding)
	}
	wake := h.core.Flush()
	h.disk.syncJournal()
	switch {
	case h.core.Err() != nil:
		w.fail("agreement", "host %d stopped: %v", h.id, h.core.Err())
	case h.core.Retired():
		w.checkRetirement(h)
		h.retired = true
		h.stop()
	case h.core.Wound():
		h.reseat()
	default:
		h.wake(wake)
	}
}

// wake gives the core a turn at a time of its clock, unless that is 0.
func (h *host) wake(at time.Duration) {
	if at == 0 || at == h.wakeAt {
		return
	}
	h.wakeAt = at
	h.after(at-1-h.w.now, func() {
		if h.wakeAt == at {
			h.wakeAt = 0
			h.post(func() {})
		}
	})
}

// Run implements core.Host.
func (h *host) Run(j *core.Job) {
	h.after(h.w.upTo(h.w.step/2), func() {
		j.Run()
		h.post(func() { h.core.Finish(j) })
	})
}

// Accuse implements core.Host.
func (h *host) Accuse(f protocol.Fault) {
	if accused := h.peers[f.Replica]; !h.faulty() && !accused.faulty() {
		h.w.fail("no false accusation", "host %d accuses the correct host %d of %s", h.id, accused.id, f.Kind)
	}
}

// Pause implements core.Host. Nobody floods here.
func (h *host) Pause(peer int, _ time.Duration) {
	h.Accuse(protocol.Fault{Replica: peer, Kind: "flooding"})
}

// Reconnect implements core.Host.
func (h *host) Reconnect(peer int) {
	h.w.fail("bounded state", "host %d has shed shards of host %d", h.id, h.peers[peer].id)
}

// Observe implements core.Host.
func (h *host) Observe(core.Stage, time.Duration) {}

// Warn implements core.Host. Only pruning can make a read fail.
func (h *host) Warn(err error) {
	if !h.w.pruning {
		h.w.fail("catch-up", "host %d: %v", h.id, err)
	}
}
