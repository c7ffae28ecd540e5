package changes

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/wire"
)

// extent is how far a ledger reaches. Its blocks are those of the world's log.
type extent struct{ height, certified, stable, pruned, firstID uint64 }

// contents is all that a ledger holds at one time.
type contents struct {
	extent
	chain    membership.Chain
	tracking core.Tracking
}

type record struct {
	epoch uint64
	data  []byte
}

// disk is a host's core.Disk. When the power fails, what was not synced is lost.
type disk struct {
	h                     *host
	durable, readable     contents
	certificates          map[uint64]block.Certificate
	stagedFrom, stagedEnd uint64 // the IDs of a checkpoint; the end is 0 without any

	journal, unsynced []record
	queue             []core.Write
	synced, stored    uint64 // for this core
	syncing, storing  bool
}

func (d *disk) start(h *host) {
	empty := contents{chain: membership.NewChain(h.w.origin), tracking: core.Tracking{Tracked: true}}
	*d = disk{h: h, durable: empty, readable: empty, certificates: map[uint64]block.Certificate{}}
}

func (d *disk) ledger() core.Ledger {
	e := d.durable.extent
	return core.Ledger{Head: d.h.w.log.blocks[e.height].header, Certified: e.certified, Stable: e.stable, Oldest: e.pruned + 1, FirstID: e.firstID}
}

func (d *disk) replay(restore func([]byte) error) error {
	for _, r := range slices.SortedStableFunc(slices.Values(d.journal), func(a, b record) int { return cmp.Compare(a.epoch, b.epoch) }) {
		if err := restore(r.data); err != nil {
			return err
		}
	}
	return nil
}

// restartCounts is for the next core. That one starts from what the ledger shows.
func (d *disk) restartCounts() {
	if len(d.queue)+len(d.unsynced) > 0 {
		d.h.w.fail("winding down", "host %d replaces its core with writes under way", d.h.id)
	}
	d.durable, d.synced, d.stored, d.stagedEnd = d.readable, 0, 0, 0
}

func (d *disk) losePower() {
	random := d.h.w.random
	d.journal = append(d.journal, d.unsynced[:random.IntN(len(d.unsynced)+1)]...)
	for _, write := range d.queue[:random.IntN(len(d.queue)+1)] {
		d.apply(write)
	}
	*d = disk{h: d.h, durable: d.durable, readable: d.durable, certificates: d.certificates, journal: d.journal}
}

// Journal implements core.Disk.
func (d *disk) Journal(epoch uint64, head, body []byte) {
	d.unsynced = append(d.unsynced, record{epoch, slices.Concat(head, body)})
}

func (d *disk) syncJournal() {
	h, count := d.h, len(d.unsynced)
	if d.syncing || h.core.SyncWanted() <= d.synced {
		return
	}
	d.syncing = true
	h.after(h.w.delay()/2, func() {
		d.journal, d.unsynced = append(d.journal, d.unsynced[:count]...), d.unsynced[count:]
		d.syncing, d.synced = false, d.synced+uint64(count)
		synced := d.synced
		h.post(func() { h.core.JournalSynced(synced) })
	})
}

// Store implements core.Disk. The power often fails around a write that a change depends on.
func (d *disk) Store(write core.Write) {
	h, w := d.h, d.h.w
	d.queue = append(d.queue, write)
	if (pledges(&write) || write.Membership != nil) && w.now < w.stormEnd() && w.faults > 0 && w.random.IntN(20) == 0 {
		w.report.AimedCrashes++
		w.after(w.upTo(4*w.step), func() { h.crash(w.upTo(10 * w.step)) })
	}
	d.storeQueued()
}

func pledges(write *core.Write) bool {
	return write.Sync || write.Promise != nil || write.Generations != nil
}

func (d *disk) storeQueued() {
	h, count := d.h, len(d.queue)
	if d.storing || count == 0 {
		return
	}
	d.storing = true
	h.after(h.w.delay()/2, func() {
		for _, write := range d.queue[:count] {
			d.apply(write)
		}
		d.queue, d.storing, d.stored = d.queue[count:], false, d.stored+uint64(count)
		stored, oldest := d.stored, d.readable.pruned+1
		h.post(func() { h.core.Stored(stored, oldest) })
		d.storeQueued()
		h.interrupt()
	})
}

func (d *disk) apply(write core.Write) {
	w, c := d.h.w, &d.readable
	switch b := write.Block; {
	case write.List != nil:
		d.stage(write.List)
	case write.Install:
		d.stage(b)
		height := b.Header.Height
		c.extent, c.tracking = extent{height, height, height - 1, height - 1, d.stagedFrom}, core.Tracking{Promise: c.tracking.Promise}
		d.stagedEnd = 0
		if w.report.Checkpoints++; len(w.log.state.Changes()) > 0 {
			w.report.MidChangeCheckpoints++
		}
	case b != nil:
		w.log.add(d.h, b)
		c.height, c.tracking.Tracked = b.Header.Height, c.tracking.Tracked && d.h.tracks()
		write.Height, write.Certificate = c.height, b.Certificate
	}
	if write.Certificate != nil && w.failure == nil {
		c.certified = write.Height
		d.keepCertificate(write.Height, write.Certificate)
	}
	if c.stable = max(c.stable, write.Stable); w.pruning {
		c.pruned = max(c.pruned, c.stable-min(c.stable, uint64(c.chain.Latest().Overlap)+1))
	}
	d.applyMembers(&write)
	if write.Block != nil || pledges(&write) {
		d.durable = *c
		d.journal = slices.DeleteFunc(d.journal, func(r record) bool { return r.epoch <= c.stable || write.Generations != nil })
	}
}

func (d *disk) applyMembers(write *core.Write) {
	c := &d.readable
	if write.Membership != nil {
		c.tracking.Tracked, c.tracking.State = true, write.Membership
		d.h.w.checkTracked(d.h, c, write.Block == nil)
	}
	if write.Promise != nil && (c.tracking.Promise == nil || *write.Promise < *c.tracking.Promise) {
		c.tracking.Promise = write.Promise
	}
	for _, g := range write.Generations {
		var err error
		if c.chain, err = c.chain.Extend(g); err != nil {
			d.h.w.fail("succession", "host %d stores an %v", d.h.id, err)
		}
		c.tracking = core.Tracking{Tracked: true}
		d.h.w.checkSuccession(d.h, g)
	}
}

func (d *disk) keepCertificate(height uint64, certificate block.Certificate) {
	w := d.h.w
	g := w.log.chain.At(height)
	if err := certificate.Verify(w.cluster, &w.log.blocks[height].header, g.N(), g.F, w.signedBy(g)); err != nil {
		w.fail("certificates", "host %d stores an %v", d.h.id, err)
	}
	d.certificates[height] = slices.Clone(certificate)
}

func (d *disk) stage(b *block.Block) {
	h, log := &b.Header, &d.h.w.log
	d.keepCertificate(h.Height, b.Certificate)
	switch {
	case d.stagedEnd == 0 && h.FirstIndex <= log.blocks[d.readable.certified].header.End():
		d.stagedFrom = d.readable.firstID
	case h.FirstIndex != d.stagedEnd:
		d.stagedFrom = h.FirstIndex
	}
	d.stagedEnd = h.End()
}

// Header implements core.Disk. Pruning leaves the headers and IDs that a ledger has had.
func (d *disk) Header(height uint64) (block.Header, block.Certificate, error) {
	c, log := &d.readable, &d.h.w.log
	switch {
	case height == 0 || height > c.height || height <= c.pruned && d.certificates[height] == nil:
		return block.Header{}, nil, fmt.Errorf("no block %d", height)
	case height > c.certified:
		return log.blocks[height].header, nil, nil
	}
	return log.blocks[height].header, d.certificates[height], nil
}

// Body implements core.Disk.
func (d *disk) Body(height uint64) (*wire.Buffer, error) {
	if height <= d.readable.pruned || height > d.readable.height {
		return nil, fmt.Errorf("no body of block %d", height)
	}
	return wire.CopyBuffer(d.h.w.log.blocks[height].body), nil
}

// IDsFrom implements core.Disk.
func (d *disk) IDsFrom(index uint64) (*block.Block, error) {
	log := &d.h.w.log
	for height := uint64(1); height <= d.readable.height; height++ {
		if h := log.blocks[height].header; h.Count > 0 && h.End() > index && h.FirstIndex >= d.readable.firstID {
			_, certificate, err := d.Header(height)
			return &block.Block{Header: h, Certificate: certificate, IDs: slices.Clone(log.ids[h.FirstIndex:h.End()])}, err
		}
	}
	return nil, fmt.Errorf("no IDs from index %d", index)
}

// Repair implements core.Disk.
func (d *disk) Repair(b *block.Block) error {
	return fmt.Errorf("block %d is not damaged", b.Header.Height)
}
