package sim

import "github.com/mibft/mib/internal/core"

// stampJournal notes, at the end of a turn, which new records came before their
// epoch's block was made. The block rests on those.
func (d *disk) stampJournal() {
	if last := len(d.unsynced) - 1; last < 0 || d.unsynced[last].stamped {
		return
	}
	s := d.r.core.Stats()
	for i := range d.unsynced {
		if record := &d.unsynced[i]; !record.stamped {
			record.stamped, record.underBlock = true, record.epoch > s.Height+uint64(s.QueuedBlocks)
		}
	}
}

// checkWrite checks what a write to the ledger has to wait for.
func (d *disk) checkWrite(write core.Write) {
	w := d.r.w
	for _, record := range d.unsynced {
		if b := write.Block; b != nil && b.Certificate == nil && record.epoch == b.Header.Height && record.underBlock {
			w.fail("journal before block", "replica %d stores block %d before the promises that it rests on", d.r.id, record.epoch)
		}
	}
	if write.Stable == 0 || !d.r.correct() {
		return
	}
	holders := 0
	for _, r := range w.replicas {
		if !r.correct() || r.disk.durable.height >= write.Stable {
			holders++
		}
	}
	if holders < w.q.Amplify() {
		w.fail("stable", "replica %d closes epoch %d, whose block only %d replicas can have announced", d.r.id, write.Stable, holders)
	}
}
