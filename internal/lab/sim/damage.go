package sim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// Damage makes some of the newest blocks of one correct replica unreadable.
type Damage struct {
	Replica int
	At      time.Duration
	Blocks  int
	IDs     bool // their IDs too, and not only their bodies
}

// drawDamage hits one replica only, so that a correct copy is always left.
func (d *drawing) drawDamage() {
	if d.choices.Faults != "" || d.Probe || !d.oneIn(4) {
		return
	}
	for range 1 + d.random.IntN(2) {
		at := pick(d.random, d.Requests...).At + d.steps(pick(d.random, 40, 400))
		hit := Damage{Replica: d.Victim, At: at, Blocks: 1 + d.random.IntN(4), IDs: d.oneIn(2)}
		d.Damage = append(d.Damage, hit)
		// A restart meets the damage in the duplicate window, and a client repeats itself.
		if hit.IDs {
			d.Faults = append(d.Faults, Fault{Kind: Crash, Replicas: protocol.Only(d.Victim), At: at, For: d.steps(10)})
			d.Requests[d.random.IntN(len(d.Requests))].RepeatAt = at + d.steps(20) + pick(d.random, d.Requests...).At
		}
	}
}

var errDamaged = errors.New("damaged")

// rot is a replica's damage, which outlasts its crashes.
type rot struct {
	bodies, ids map[uint64]bool // by height
	gaps        []core.Damage   // of the duplicate window at the last start
}

func (w *world) scheduleDamage() {
	for _, hit := range w.Damage {
		w.at(hit.At, func() { w.replicas[hit.Replica].damage(hit) })
	}
}

func (r *replica) damage(hit Damage) {
	w := r.w
	if r.rot.bodies == nil {
		r.rot.bodies, r.rot.ids = map[uint64]bool{}, map[uint64]bool{}
	}
	head := r.disk.durable.height
	for height := head - min(head, uint64(hit.Blocks)) + 1; height <= head; height++ {
		w.tracef("block %d of replica %d is damaged", height, r.id)
		r.rot.bodies[height] = true
		if hit.IDs && w.log.blocks[height].header.Count > 0 {
			r.rot.ids[height] = true
		}
	}
	w.calmAt = max(w.calmAt, w.now)
	r.scrub()
}

// damaged lists what pruning has left of the damage.
func (r *replica) damaged() (list []core.Damage) {
	held := &r.disk.readable
	for height := uint64(1); height <= held.height && len(r.rot.bodies)+len(r.rot.ids) > 0; height++ {
		h := &r.w.log.blocks[height].header
		if r.rot.bodies[height] && height > held.pruned || r.rot.ids[height] && h.FirstIndex >= held.firstID {
			list = append(list, core.Damage{Height: height, End: min(uint64(h.Count), 1) * h.End()})
		}
	}
	return list
}

// scrub tells the core of the damage a little later.
func (r *replica) scrub() {
	r.after(r.w.upTo(20*r.w.Profile.step()), func() { r.post(func() { r.core.SetDamaged(r.damaged()) }) })
}

// loadWindow fills a window that starts at an index with the IDs that can be read.
func (r *replica) loadWindow(index uint64) {
	log := &r.w.log
	r.rot.gaps = nil
	for _, d := range r.damaged() {
		if first := log.blocks[d.Height].header.FirstIndex; r.rot.ids[d.Height] && d.End > index {
			r.window.Append(log.ids[index:max(index, first)])
			r.window.Pad(d.End)
			r.rot.gaps, index = append(r.rot.gaps, d), d.End
		}
	}
	r.window.Append(log.ids[index:log.blocks[r.disk.durable.height].header.End()])
}

// reportDamage tells a new core what it lacks.
func (r *replica) reportDamage() {
	for _, gap := range r.rot.gaps {
		r.core.MissIDs(gap.Height, gap.End)
		r.w.report.WindowGaps++
	}
	if len(r.damaged()) > 0 {
		r.scrub()
	}
}

// rottingDisk is a disk as its damage lets the core see it.
type rottingDisk struct{ *disk }

// Body implements core.Disk.
func (d rottingDisk) Body(height uint64) (*wire.Buffer, error) {
	if d.r.rot.bodies[height] {
		return nil, fmt.Errorf("the body of block %d is %w", height, errDamaged)
	}
	return d.disk.Body(height)
}

// IDsFrom implements core.Disk.
func (d rottingDisk) IDsFrom(index uint64) (*block.Block, error) {
	list, err := d.disk.IDsFrom(index)
	if err == nil && d.r.rot.ids[list.Header.Height] {
		return nil, fmt.Errorf("the IDs of block %d are %w", list.Header.Height, errDamaged)
	}
	return list, err
}

// Repair implements core.Disk.
func (d rottingDisk) Repair(b *block.Block) error {
	r, w, h := d.r, d.r.w, &b.Header
	if h.Height > w.log.height() || *h != w.log.blocks[h.Height].header || !slices.Equal(b.IDs, w.log.ids[h.FirstIndex:h.End()]) ||
		b.Body != nil && !slices.Equal(slices.Concat(b.Body...), w.log.blocks[h.Height].body) {
		w.fail("repair", "replica %d rewrites block %d with a false one", r.id, h.Height)
		return nil
	}
	w.log.checkCertificate(r, h.Height, b.Certificate)
	if r.rot.ids[h.Height] || r.rot.bodies[h.Height] && b.Body != nil {
		w.report.Repairs++
		w.storedAt = w.now
	}
	delete(r.rot.ids, h.Height)
	if b.Body != nil {
		delete(r.rot.bodies, h.Height)
	}
	r.scrub()
	return nil
}

// awaitRepairs demands an end to all damage that a correct peer can still undo.
func (w *world) awaitRepairs() {
	for _, hit := range w.Damage {
		r := w.replicas[hit.Replica]
		r.scrub() // pruning may have changed what a repair needs
		w.calmAt = max(w.calmAt, w.now+20*w.Profile.step())
		w.await(fmt.Sprint("replica ", r.id, " does not repair its damage"), 2, w.recoveryTimers(), w.progressAt, func() bool {
			return !slices.ContainsFunc(r.damaged(), r.canRepair)
		})
	}
}

func (r *replica) canRepair(d core.Damage) bool {
	w := r.w
	return slices.ContainsFunc(w.replicas, func(peer *replica) bool {
		idsWillDo := d.Height <= r.disk.readable.pruned && w.linkVersion(r.id, peer.id) >= wire.KindIDs.Version()
		return peer != r && peer.correct() && (d.Height > peer.disk.readable.pruned || idsWillDo && peer.disk.hasHeader(d.Height))
	})
}
