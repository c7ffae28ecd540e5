package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/wire"
)

// A replica that prefers blocks gives a peer that may be an archive this long, and
// may then be passed a bad list or two.
const skipTimers = 15 * time.Second

// recoveryTimers is what the core may wait for once the faults are over.
func (w *world) recoveryTimers() time.Duration {
	if w.Retain > 0 {
		return fetchTimers + skipTimers
	}
	return fetchTimers
}

// run is the ID lists that a ledger has staged, as log indexes. A crash forgets it.
type run struct {
	begun      bool
	first, end uint64
}

// prune drops what the real ledger would with the least room, whoever may still need it.
func (d *disk) prune(e *extent) {
	w := d.r.w
	if w.Retain == 0 || w.Archives.Has(d.r.id) {
		return
	}
	e.pruned = max(e.pruned, e.stable-min(e.stable, uint64(w.Overlap)+w.Retain-1))
	end, height := w.log.blocks[e.certified].header.End(), e.pruned+1
	if height > e.height {
		return
	}
	for height > 1 && w.log.blocks[height].header.FirstIndex+uint64(w.DuplicateWindow) > end {
		height--
	}
	e.firstID = max(e.firstID, w.log.blocks[height].header.FirstIndex)
	if d.r.correct() {
		w.mostPruned = max(w.mostPruned, e.pruned)
	}
}

// hasHeader reports whether pruning has left a block's header, certificate and IDs.
func (d *disk) hasHeader(height uint64) bool {
	h := &d.r.w.log.blocks[height].header
	return height > d.readable.pruned || h.Count > 0 && h.FirstIndex >= d.readable.firstID
}

// IDsFrom implements core.Disk.
func (d *disk) IDsFrom(index uint64) (*block.Block, error) {
	log := &d.r.w.log
	for height := uint64(1); height <= d.readable.height; height++ {
		if h := log.blocks[height].header; h.Count > 0 && h.End() > index && d.hasHeader(height) {
			_, certificate, err := d.Header(height)
			return &block.Block{Header: h, Certificate: certificate, IDs: slices.Clone(log.ids[h.FirstIndex:h.End()])}, err
		}
	}
	return nil, fmt.Errorf("no IDs from index %d", index)
}

// stage adds a certified block's IDs to the run, or starts a new one.
func (d *disk) stage(b *block.Block) {
	w, h := d.r.w, &b.Header
	d.r.skipped, w.storedAt = true, w.now
	if h.Height > w.log.height() || *h != w.log.blocks[h.Height].header || !slices.Equal(b.IDs, w.log.ids[h.FirstIndex:h.End()]) {
		w.fail("checkpoint", "replica %d takes false IDs or a false header for block %d", d.r.id, h.Height)
		return
	}
	w.log.checkCertificate(d.r, h.Height, b.Certificate)
	d.setCertificate(h.Height, b.Certificate)
	d.staged.add(h, w.log.blocks[d.readable.certified].header.End(), d.readable.firstID)
}

// add extends the run of a ledger that is certified up to one log index, and has IDs from another.
func (s *run) add(h *block.Header, certifiedEnd, firstID uint64) {
	switch {
	case !s.begun && h.FirstIndex <= certifiedEnd:
		s.first = firstID
	case !s.begun || h.FirstIndex != s.end:
		s.first = h.FirstIndex
	}
	s.begun, s.end = true, h.End()
}

func (d *disk) setCertificate(height uint64, c block.Certificate) {
	for uint64(len(d.certificates)) < height {
		d.certificates = append(d.certificates, nil)
	}
	d.certificates[height-1] = slices.Clone(c)
}

// install skips to a block.
func (d *disk) install(b *block.Block) {
	w, height := d.r.w, b.Header.Height
	if height <= d.readable.height {
		w.fail("total order", "replica %d skips back from block %d to block %d", d.r.id, d.readable.height, height)
	}
	if d.r.correct() && w.mostPruned <= d.durable.certified-min(d.durable.certified, uint64(w.Overlap)) {
		w.fail("checkpoint", "replica %d skips from block %d, which no correct replica has pruned", d.r.id, d.readable.certified+1)
	}
	if d.stage(b); w.failure != nil || !w.log.add(d.r, b) {
		return
	}
	if d.r.correct() {
		w.mostPruned = max(w.mostPruned, height-1)
	}
	d.settleAt(extent{height: height, certified: height, stable: height - 1, pruned: height - 1, firstID: d.staged.first})
	d.staged = run{}
}

// checkWindow fails unless a replica that speaks in an epoch knows every ID that it
// must refuse. Only a skip can leave one out.
func (r *replica) checkWindow(m *wire.Message) {
	w, next := r.w, r.window.Next()
	if !r.skipped || r.wholeAt == next || len(r.rot.gaps) > 0 && !r.core.WindowWhole() {
		return
	}
	r.wholeAt = next
	for index := next - min(next, uint64(w.DuplicateWindow)); index < min(next, w.log.length()); index++ {
		if at, found := r.window.Find(&w.log.ids[index]); !found || at != index {
			w.fail("whole window", "replica %d sends %s while its duplicate window lacks index %d", r.id, describeMessage(m), index)
			return
		}
	}
}

// image is a copy of a disk, as a backup of a machine takes one.
type image struct {
	extent
	journal      []record
	certificates []block.Certificate
}

func (d *disk) copyImage() {
	if d.r.has(RolledBack) && d.r.w.random.IntN(4) == 0 {
		d.r.image = image{d.durable, slices.Clone(d.journal), slices.Clone(d.certificates)}
	}
}

func (d *disk) rollBack() {
	i := &d.r.image
	*d = disk{r: d.r, durable: i.extent, readable: i.extent, journal: slices.Clone(i.journal), certificates: slices.Clone(i.certificates)}
}

// checkRollback lets only a replica that was rolled back believe so.
func (r *replica) checkRollback() {
	had, signed := r.core.RolledBack()
	if signed == 0 || r.knowsRollback {
		return
	}
	r.knowsRollback = true
	r.w.report.Rollbacks++
	if !r.has(RolledBack) {
		r.w.fail("no false accusation", "replica %d, started at block %d, believes that it had signed block %d before", r.id, had, signed)
	}
}

func (w *world) linkVersion(a, b int) int {
	if w.OldLinks.Has(a) || w.OldLinks.Has(b) {
		return wire.OldestVersion
	}
	return wire.NewestVersion
}

// applySkip reports whether a write is a step of a checkpoint, and applies it if so.
func (d *disk) applySkip(write core.Write) bool {
	switch {
	case write.Install:
		d.install(write.Block)
	case write.List != nil:
		d.stage(write.List)
	default:
		return false
	}
	return true
}
