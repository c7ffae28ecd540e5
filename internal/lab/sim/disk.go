package sim

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/wire"
)

type record struct {
	epoch               uint64
	data                []byte
	stamped, underBlock bool // see stampJournal
}

// extent is how far a ledger reaches. Its blocks are those of the world's log,
// with which each is compared as it is written.
type extent struct{ height, certified, stable, pruned, firstID uint64 }

// disk is a replica's core.Disk. When the power fails, the journal and the
// ledger each keep some prefix of what was not synced.
type disk struct {
	r *replica

	journal  []record // durable
	unsynced []record
	synced   uint64 // records in this run
	syncing  bool

	durable      extent
	readable     extent
	between      []extent // the states after durable, up to readable
	certificates []block.Certificate
	staged       run
	queue        []core.Write
	stored       uint64 // writes in this run
	storing      bool
}

// Journal implements core.Disk.
func (d *disk) Journal(epoch uint64, head, body []byte) {
	data := slices.Concat(head, body)
	d.unsynced = append(d.unsynced, record{epoch: epoch, data: data})
	if tap := d.r.w.wiretap; tap != nil && d.r.correct() {
		tap.heard(d.r.id, d.r.id, data)
	}
	d.syncJournal()
}

// syncJournal writes one group of records: all up to the end of the current
// turn. A hostile disk waits to be asked, as the real one does, so that a
// forgotten request shows.
func (d *disk) syncJournal() {
	r := d.r
	if d.syncing || len(d.unsynced) == 0 || r.w.machine.holdsSyncs() && r.core.SyncWanted() <= d.synced {
		return
	}
	d.syncing = true
	r.after(0, func() {
		count, size := len(d.unsynced), 0
		for _, record := range d.unsynced {
			size += r.w.machine.weigh(record.data)
		}
		r.w.machine.write(r, size, 0, func() {
			d.journal = append(d.journal, d.unsynced[:count]...)
			d.unsynced, d.syncing = slices.Delete(d.unsynced, 0, count), false
			d.synced += uint64(count)
			synced := d.synced
			r.post(func() { r.core.JournalSynced(synced) })
			d.syncJournal()
		})
	})
}

// Store implements core.Disk.
func (d *disk) Store(write core.Write) {
	d.checkWrite(write)
	d.queue = append(d.queue, write)
	d.storeQueued()
}

func (d *disk) storeQueued() {
	if d.storing || len(d.queue) == 0 {
		return
	}
	d.storing = true
	r, count, txs := d.r, len(d.queue), 0
	for _, write := range d.queue {
		if write.Block != nil {
			txs += len(write.Block.IDs)
		}
	}
	r.w.machine.write(r, 0, txs, func() {
		d.applyQueued(count)
		d.storing = false
		stored, oldest := d.stored, d.readable.pruned+1
		r.post(func() { r.core.Stored(stored, oldest) })
		d.storeQueued()
	})
}

func (d *disk) applyQueued(count int) {
	for _, write := range d.queue[:count] {
		d.apply(write)
	}
	d.queue = slices.Delete(d.queue, 0, count)
	d.stored += uint64(count)
}

func (d *disk) apply(write core.Write) {
	if d.applySkip(write) {
		return
	}
	w, next := d.r.w, d.readable
	height, certificate := write.Height, write.Certificate
	if b := write.Block; b != nil {
		if next.height++; b.Header.Height != next.height {
			w.fail("total order", "replica %d stores block %d after block %d", d.r.id, b.Header.Height, next.height-1)
		}
		if !w.log.add(d.r, b) {
			return
		}
		height, certificate = b.Header.Height, b.Certificate
	}
	if certificate != nil {
		next.certified++
		if height != next.certified || height > next.height {
			w.fail("certificates", "replica %d stores certificate %d in a ledger at %+v", d.r.id, height, d.readable)
			return
		}
		w.log.checkCertificate(d.r, height, certificate)
		d.setCertificate(height, certificate)
	}
	if next.stable = max(next.stable, write.Stable); next.stable > next.certified {
		w.fail("certificates", "replica %d drops the journal of epoch %d without its certificate", d.r.id, next.stable)
	}
	d.prune(&next)
	d.readable, d.between = next, append(d.between, next)
	if write.Block != nil {
		d.settleAt(next)
	}
}

func (d *disk) settleAt(e extent) {
	d.durable, d.readable, d.between = e, e, d.between[:0]
	d.journal = slices.DeleteFunc(d.journal, func(r record) bool { return r.epoch <= e.stable })
	d.copyImage()
}

func (d *disk) losePower() {
	w := d.r.w
	kept, applied := w.random.IntN(len(d.unsynced)+1), w.random.IntN(len(d.queue)+1)
	if w.random.IntN(2) == 0 {
		kept, applied = 0, 0
	}
	d.journal = append(d.journal, d.unsynced[:kept]...)
	d.applyQueued(applied)
	states := append([]extent{d.durable}, d.between...)
	survivor := w.random.IntN(len(states))
	w.report.LostWrites += uint64(len(d.unsynced) - kept + len(d.queue) + len(states) - 1 - survivor)
	d.settleAt(states[survivor])
	*d = disk{r: d.r, journal: d.journal, durable: d.durable, readable: d.durable, certificates: d.certificates[:d.durable.certified]}
}

func (d *disk) ledger() core.Ledger {
	e := d.durable
	return core.Ledger{Head: d.r.w.log.blocks[e.height].header, Certified: e.certified, Stable: e.stable, Oldest: e.pruned + 1, FirstID: e.firstID}
}

// replay returns the journal by epoch, as the real ledger does.
func (d *disk) replay() []record {
	return slices.SortedStableFunc(slices.Values(d.journal), func(a, b record) int { return cmp.Compare(a.epoch, b.epoch) })
}

// Header implements core.Disk.
func (d *disk) Header(height uint64) (block.Header, block.Certificate, error) {
	if height == 0 || height > d.readable.height || !d.hasHeader(height) {
		return block.Header{}, nil, fmt.Errorf("no block %d", height)
	}
	var certificate block.Certificate
	if height <= d.readable.certified {
		certificate = d.certificates[height-1]
	}
	return d.r.w.log.blocks[height].header, certificate, nil
}

// Body implements core.Disk.
func (d *disk) Body(height uint64) (*wire.Buffer, error) {
	if height <= d.readable.pruned || height > d.readable.height {
		return nil, fmt.Errorf("no body of block %d", height)
	}
	return wire.CopyBuffer(d.r.w.log.blocks[height].body), nil
}
