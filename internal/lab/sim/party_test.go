package sim

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/internal/core/window"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// party is one identity's machine, whatever its seat. It drives one core after another, as
// the pipeline does, and is their core.Host and core.Network.
type party struct {
	w        *changeWorld
	name     int
	identity ed25519.PrivateKey
	card     charter.Card
	store    partyDisk

	lost, retired bool
	downUntil     time.Duration

	core      *core.Core // nil while it is down
	seat      *core.Seat
	window    *window.Window
	peers     map[int]*partyLink // by the number that the core knows them by
	scheduled bool
	wakeAt    time.Duration
	waiting   map[*mempool.Ticket]func()
	signing   bool // its operator waits for a record to commit
}

// partyLink is one end of a connection.
type partyLink struct {
	to *party
	as int // this end's number there
}

// memberSuite signs for real, since a chain checks certificates, and stands in for the rest.
type memberSuite struct {
	*standIn
	*membership.Generation
	identity ed25519.PrivateKey
}

func (s memberSuite) Sign(message []byte) [64]byte {
	return [64]byte(ed25519.Sign(s.identity, message))
}

func (s memberSuite) Verify(signer int, message []byte, signature [64]byte) bool {
	return s.Generation.Verify(signer, message, signature)
}

// takeSeat starts a core from the disk, in the place of a wound one or after a crash.
func (h *party) takeSeat() {
	w, d, old := h.w, &h.store, h.core
	h.hangUp()
	d.restart()
	ledger := core.Ledger{Head: w.blocks[d.height].Header, Certified: d.certified, Stable: d.stable, Oldest: d.pruned + 1, FirstID: d.firstID}
	seat, err := core.NewSeat(d.chain, []ed25519.PrivateKey{h.identity}, ledger, d.tracking)
	w.must(err)
	g := d.chain.Latest()
	for _, card := range g.Charter.Cards {
		seat.Addresses = append(seat.Addresses, card.Address)
	}
	if w.chain.Latest().Number > g.Number { // as from a refreshed cluster.toml
		for _, card := range w.chain.Latest().Charter.Cards {
			seat.Hints = append(seat.Hints, card.Address)
		}
	}
	if old == nil || !old.WindowMatches() {
		h.window, err = window.New(g.DuplicateWindow, 1)
		w.must(err)
		end := ledger.Head.End()
		h.window.Reset(max(end-min(end, uint64(g.DuplicateWindow)), d.firstID))
		h.window.Append(w.ids[h.window.Next():end])
	}
	params := core.ParamsOf(d.chain)
	h.seat, h.scheduled, h.wakeAt = seat, false, 0
	h.core, err = core.New(core.Config{
		Params: params, Seat: seat, Self: seat.Self, Batch: params.MaxBatch, Depth: g.Overlap, FetchBytes: 1 << 20, UnvouchedBytes: 1 << 30,
		PreferBlocks: h.name%3 == 0, Suite: memberSuite{&standIn{key: g.Number, f: g.F, self: seat.Self}, g, h.identity},
		Window: h.window, Random: rand.New(rand.NewPCG(w.random.Uint64(), 0)), Network: h, Disk: d, Host: h,
	}, ledger)
	w.must(err)
	h.core.SetTime(w.now)
	for _, r := range slices.SortedStableFunc(slices.Values(d.journal), func(a, b record) int { return cmp.Compare(a.epoch, b.epoch) }) {
		w.must(h.core.Restore(slices.Clone(r.data)))
	}
	if old != nil {
		for _, t := range h.core.Succeed(old) {
			h.Acknowledge(t)
		}
	}
	h.input(0, func() {})
	for _, other := range w.hosts {
		h.input(w.delay(), func() { h.dial(other) })
	}
}

func (h *party) boot() {
	if h.core == nil && !h.lost && !h.retired && h.w.now >= h.downUntil {
		h.waiting, h.signing = map[*mempool.Ticket]func(){}, false
		h.takeSeat()
	}
}

func (h *party) crash(downtime time.Duration) {
	h.hangUp()
	h.core, h.downUntil = nil, max(h.downUntil, h.w.now+downtime)
	h.w.at(h.downUntil, h.boot)
}

// input gives the present core something later, unless that core has ended by then.
func (h *party) input(delay time.Duration, give func()) {
	c := h.core
	h.w.after(delay, func() {
		if c == nil || h.core != c {
			return
		}
		c.SetTime(h.w.now)
		if give(); !h.scheduled {
			h.scheduled = true
			h.w.after(h.w.delay(), func() { h.flush(c) })
		}
	})
}

func (h *party) flush(c *core.Core) {
	if h.core != c {
		return
	}
	h.scheduled = false
	c.SetTime(h.w.now)
	if at := c.Flush(); at != 0 && (at < h.wakeAt || h.wakeAt <= h.w.now) {
		h.wakeAt = at
		h.input(at-h.w.now, func() {})
	}
	h.w.must(c.Err())
	h.store.syncJournal()
	if _, signed := c.RolledBack(); signed > 0 {
		h.w.fail("host %d believes that it was rolled back", h.name)
	}
	if c.Retired() {
		h.w.checkRetirement(h)
		h.retired = true
		h.crash(0)
	} else if c.Wound() {
		h.takeSeat()
	}
}

// numberOf is the number by which the core knows another host, or -1 if it admits no link to it.
func (h *party) numberOf(other *party) int {
	g := h.seat.Chain.Latest()
	if at := slices.Index(h.seat.Observers, other.card.Signing); at >= 0 {
		return g.N() + at
	}
	return g.Index(other.card.Signing)
}

func (h *party) dial(other *party) {
	if other == h || other.core == nil || other.seat.Chain.Latest().Number != h.seat.Chain.Latest().Number {
		return
	}
	there, here := h.numberOf(other), other.numberOf(h)
	if there < 0 || here < 0 || h.peers[there] != nil {
		return
	}
	h.peers[there], other.peers[here] = &partyLink{other, here}, &partyLink{h, there}
	h.core.Connected(there, wire.NewestVersion)
	other.core.SetTime(h.w.now)
	other.core.Connected(here, wire.NewestVersion)
	other.input(0, func() {})
}

func (h *party) hangUp() {
	for _, other := range h.w.hosts {
		for number, l := range other.peers {
			if l.to == h {
				delete(other.peers, number)
				other.core.Disconnected(number)
				other.input(0, func() {})
			}
		}
	}
	h.peers = map[int]*partyLink{}
}

// Send implements core.Network. Frames may overtake each other.
func (h *party) Send(peer int, _ wire.Lane, head, body []byte) bool {
	if l := h.peers[peer]; l != nil {
		frame := wire.CopyBuffer(head, body)
		h.w.checkSent(h, frame.B)
		l.to.input(h.w.delay(), func() {
			if h.peers[peer] == l {
				l.to.core.Receive(l.as, frame)
			}
		})
	}
	return true
}

func (h *party) Inquire(tag int, address string, question []byte) {
	other := h.w.hosts[slices.IndexFunc(h.w.hosts, func(o *party) bool { return o.card.Address == address })]
	var answer []byte
	if other.core != nil {
		answer = membership.Answer(other.seat.Chain, other.store.certified, question)
	}
	h.input(4*h.w.delay(), func() { h.core.Answered(tag, other.card.Signing, answer) })
}

func (h *party) Run(j *core.Job) {
	h.input(h.w.delay(), func() {
		j.Run()
		h.core.Finish(j)
	})
}

func (h *party) Acknowledge(t *mempool.Ticket) {
	h.waiting[t]()
	delete(h.waiting, t)
}

func (h *party) Accuse(f protocol.Fault) {
	h.w.fail("host %d accuses its correct peer %d of %s", h.name, f.Replica, f.Kind)
}

func (h *party) Pause(peer int, _ time.Duration)   { h.w.fail("host %d pauses peer %d", h.name, peer) }
func (h *party) Reconnect(peer int)                { h.w.fail("host %d has shed a shard of peer %d", h.name, peer) }
func (h *party) Observe(core.Stage, time.Duration) {}
func (h *party) Warn(error)                        {} // pruning overtakes readers

// partyDisk is a host's core.Disk. A crash loses the writes that are under way.
type partyDisk struct {
	h *party
	extent
	chain        membership.Chain
	tracking     core.Tracking
	certificates map[uint64]block.Certificate
	journal      []record

	staged          run
	unsynced        []record
	syncing         bool
	synced, written uint64
	busyUntil       time.Duration
}

func (d *partyDisk) restart() {
	d.staged, d.unsynced, d.syncing, d.synced, d.written = run{}, nil, false, 0, 0
	d.journal = slices.DeleteFunc(d.journal, func(r record) bool { return r.epoch <= d.stable })
}

func (d *partyDisk) Journal(epoch uint64, head, body []byte) {
	d.unsynced = append(d.unsynced, record{epoch: epoch, data: slices.Concat(head, body)})
}

func (d *partyDisk) syncJournal() {
	if count := len(d.unsynced); !d.syncing && d.h.core.SyncWanted() > d.synced {
		d.syncing = true
		d.h.input(d.h.w.delay(), func() {
			d.journal, d.unsynced = append(d.journal, d.unsynced[:count]...), d.unsynced[count:]
			d.synced, d.syncing = d.synced+uint64(count), false
			d.h.core.JournalSynced(d.synced)
		})
	}
}

func (d *partyDisk) Store(write core.Write) {
	w := d.h.w
	d.busyUntil = max(d.busyUntil, w.now+w.delay())
	d.h.input(d.busyUntil-w.now, func() {
		d.apply(write)
		d.prune()
		d.written++
		d.h.core.Stored(d.written, d.pruned+1)
	})
}

func (d *partyDisk) apply(write core.Write) {
	w := d.h.w
	if b := cmp.Or(write.List, write.Block); b != nil {
		w.checkBlock(d.h, b)
		write.Height, write.Certificate = b.Header.Height, b.Certificate
		if write.List != nil || write.Install {
			d.staged.add(&b.Header, w.blocks[d.certified].Header.End(), d.firstID)
		}
	}
	if write.Certificate != nil {
		w.must(w.chain.Certifies(&w.blocks[write.Height].Header, write.Certificate))
		d.certificates[write.Height] = slices.Clone(write.Certificate)
	}
	if write.Install {
		d.extent, d.staged = extent{stable: write.Height - 1, pruned: write.Height - 1, firstID: d.staged.first}, run{}
		w.checkpoints++
	}
	if write.Block != nil {
		d.height = write.Height
	}
	if write.Certificate != nil && write.List == nil {
		d.certified = write.Height
	}
	if d.stable = max(d.stable, write.Stable); write.Membership != nil {
		d.tracking.State = write.Membership
	}
	if p := write.Promise; p != nil && (d.tracking.Promise == nil || *p < *d.tracking.Promise) {
		d.tracking.Promise = p
	}
	for _, g := range write.Generations {
		var err error
		d.chain, err = d.chain.Extend(g)
		w.must(err)
		w.checkChain(d.chain)
		d.tracking, d.journal = core.Tracking{Tracked: true}, nil
	}
}

func (d *partyDisk) prune() {
	w := d.h.w
	if w.retain == 0 {
		return
	}
	d.pruned = max(d.pruned, d.stable-min(d.stable, uint64(w.parameters.Overlap)+w.retain))
	height := min(d.pruned+1, d.height)
	for height > 1 && w.blocks[height].Header.FirstIndex+uint64(w.parameters.DuplicateWindow) > w.blocks[d.certified].Header.End() {
		height--
	}
	d.firstID = max(d.firstID, w.blocks[height].Header.FirstIndex)
}

var errNotHeld = errors.New("pruned, or not stored yet")

func (d *partyDisk) Header(height uint64) (block.Header, block.Certificate, error) {
	if height <= d.pruned || height > d.height {
		return block.Header{}, nil, errNotHeld
	}
	return d.h.w.blocks[height].Header, d.certificates[height], nil
}

func (d *partyDisk) Body(height uint64) (*wire.Buffer, error) {
	if height <= d.pruned || height > d.height {
		return nil, errNotHeld
	}
	return wire.CopyBuffer(d.h.w.blocks[height].Body...), nil
}

func (d *partyDisk) IDsFrom(index uint64) (*block.Block, error) {
	for _, b := range d.h.w.blocks[:d.height+1] {
		if b.Header.Count > 0 && b.Header.End() > max(index, d.firstID) {
			return &block.Block{Header: b.Header, IDs: b.IDs, Certificate: d.certificates[b.Header.Height]}, nil
		}
	}
	return nil, errNotHeld
}

func (d *partyDisk) Repair(*block.Block) error { return errNotHeld }
