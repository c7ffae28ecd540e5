package pipeline

import (
	"sync"

	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/wire"
)

// A group is writes that share one sync, and the number of writes up to its last.
type (
	journalGroup struct {
		writes *ledger.JournalBatch
		upTo   uint64
	}
	ledgerGroup struct {
		steps  []func() error // of a checkpoint, which go before the writes
		writes ledger.Update
		upTo   uint64
	}
)

// disk joins the core to the ledger. The journal and the blocks each have a
// writer, so that a vote never waits for a block. While a writer is busy, its
// next group grows.
type disk struct {
	ledger  *ledger.Ledger
	writers sync.WaitGroup
	// The writes under way.
	journaling, storing stopwatch

	journal      journalGroup
	journalBytes int
	journalGiven uint64 // records that the writer has been given
	toJournal    chan journalGroup
	journalBusy  bool

	update      ledgerGroup
	updateDirty bool
	toLedger    chan ledgerGroup
	ledgerBusy  bool
}

func newDisk(l *ledger.Ledger, results *inbox, t *timings) *disk {
	d := &disk{ledger: l, toJournal: make(chan journalGroup, 1), toLedger: make(chan ledgerGroup, 1)}
	d.writers.Go(func() {
		setStage(labelJournal)
		for g := range d.toJournal {
			d.journaling.start()
			err := g.writes.Commit()
			t.journal.observe(d.journaling.stop())
			results.post(func(m *mail) { m.synced, m.err = g.upTo, firstError(m.err, err) })
		}
	})
	d.writers.Go(func() {
		setStage(stageLabels[core.StageCommit])
		for g := range d.toLedger {
			d.storing.start()
			err := g.apply(l)
			d.storing.stop()
			results.post(func(m *mail) { m.stored, m.err = g.upTo, firstError(m.err, err) })
		}
	})
	return d
}

func firstError(first, second error) error {
	if first != nil {
		return first
	}
	return second
}

// Journal implements core.Disk.
func (d *disk) Journal(epoch uint64, head, body []byte) {
	if d.journal.writes == nil {
		d.journal.writes = d.ledger.NewJournalBatch()
	}
	d.journal.writes.Add(epoch, head, body)
	d.journal.upTo++
	d.journalBytes += len(head) + len(body)
}

// Store implements core.Disk.
func (d *disk) Store(w core.Write) {
	d.update.upTo++
	d.updateDirty = true
	if w.List != nil || w.Install {
		d.storeSkip(w)
		w.Block = nil
	}
	u := &d.update.writes
	addMembers(u, &w)
	if w.Block != nil {
		u.Blocks = append(u.Blocks, w.Block)
	}
	if w.Certificate != nil {
		u.Certificates = append(u.Certificates, ledger.HeightCertificate{Height: w.Height, Certificate: w.Certificate})
	}
	u.Stable = max(u.Stable, w.Stable)
}

func addMembers(u *ledger.Update, w *core.Write) {
	if u.Sync = u.Sync || w.Sync; w.Membership != nil {
		u.Membership = w.Membership
	}
	if w.Promise != nil && (u.Promise == nil || *w.Promise < *u.Promise) {
		u.Promise = w.Promise
	}
	for _, g := range w.Generations {
		u.Generations, u.Overlap = append(u.Generations, g.Append(nil)), uint64(g.Overlap)
	}
}

// restartCounts is for a new core, while both writers are idle.
func (d *disk) restartCounts() { d.journal.upTo, d.journalGiven, d.update.upTo = 0, 0, 0 }

// Header implements core.Disk.
func (d *disk) Header(height uint64) (block.Header, block.Certificate, error) {
	return d.ledger.Header(height)
}

// Body implements core.Disk.
func (d *disk) Body(height uint64) (*wire.Buffer, error) { return d.ledger.Body(height) }

// report tells the core what the writers have finished without error.
func (d *disk) report(c *core.Core, m *mail) {
	if m.synced > 0 {
		d.journalBusy = false
		c.JournalSynced(m.synced)
	}
	if m.stored > 0 {
		d.ledgerBusy = false
		c.Stored(m.stored, d.ledger.State().FirstHeight)
	}
}

// flush gives each idle writer its next group.
func (d *disk) flush(syncWanted uint64) {
	if d.updateDirty && !d.ledgerBusy {
		d.toLedger <- d.update
		d.update, d.updateDirty, d.ledgerBusy = ledgerGroup{upTo: d.update.upTo}, false, true
	}
	if syncWanted > d.journalGiven && !d.journalBusy {
		d.journalGiven = d.journal.upTo
		d.toJournal <- d.journal
		d.journal.writes, d.journalBytes, d.journalBusy = nil, 0, true
	}
}

// close lets the writers finish. What they were not given was never sent or
// acknowledged.
func (d *disk) close() {
	close(d.toJournal)
	close(d.toLedger)
	d.writers.Wait()
	if d.journal.writes != nil {
		d.journal.writes.Discard()
	}
}
