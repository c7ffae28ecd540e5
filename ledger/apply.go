package ledger

import (
	"errors"
	"fmt"

	"github.com/mibft/mib/ledger/block"
)

// Update is one atomic change to the ledger.
type Update struct {
	Blocks       []*block.Block      // the next blocks, in order
	Certificates []HeightCertificate // for blocks stored earlier or in this update
	Stable       uint64              // gives up the journal up to here; never goes back
	Sync         bool                // makes the update durable even without a block

	// The rest is kept for Ledger.Membership. An update with Promise or Generations
	// is durable on return, and first raises the folder to format 2.

	Membership []byte  // the state of the changes after the last block; nil if it is as before
	Promise    *uint64 // the log index of a change that this replica has approved
	// Generations follow those that are stored. They drop the whole journal, the
	// state and the promise, also this update's.
	Generations [][]byte
	Overlap     uint64 // with Generations, replaces Options.Overlap for good
}

// HeightCertificate is the certificate of the block at a height.
type HeightCertificate struct {
	Height      uint64
	Certificate block.Certificate
}

// What a block costs on disk beside its blobs and certificate: its entry, its
// index record and the keys.
const blockOverhead = 320

// Apply stores an update and keeps no reference to it. An update with blocks is
// durable on return; any other is durable once a later block or journal batch
// is. An update that does not continue the chain is refused and changes nothing.
// Roots and signatures are the caller's to verify.
func (l *Ledger) Apply(u Update) error {
	l.applying.Lock()
	defer l.applying.Unlock()
	if u.pledges() {
		l.journal.mu.Lock()
		defer l.journal.mu.Unlock()
	}
	if err := l.enterToWrite(); err != nil {
		return err
	}
	defer l.leave()
	next := *l.view.Load()
	bodies, err := checkUpdate(next.Head, u)
	if err != nil {
		return err
	}
	b := l.newBatch()
	defer b.close()
	if err := l.putCertificates(b, &next, u); err != nil {
		return l.fail(err)
	}
	for i, blk := range u.Blocks {
		l.putBlock(b, &next, blk, bodies[i])
	}
	l.putMembers(b, &u, &l.view.Load().Head, &next.Head)
	next.Stable = max(next.Stable, u.Stable)
	b.set(keyProgress, next.appendProgress(nil))
	if err := l.fail(l.syncStreams()); err != nil {
		return err
	}
	if err := l.commit(b, len(u.Blocks) > 0 || u.Sync || u.pledges()); err != nil {
		return err
	}
	l.publish(next)
	l.mark.raise(next.Head.Height, 0)
	if u.pledges() {
		l.mark.raise(0, l.journal.commits)
	}
	return l.fail(l.prune())
}

// checkUpdate validates all of u before any of it is written, and returns the
// pieces of each body.
func checkUpdate(head block.Header, u Update) ([][]piece, error) {
	bodies := make([][]piece, len(u.Blocks))
	for i, blk := range u.Blocks {
		err := checkBlock(&head, blk)
		if err == nil {
			bodies[i], err = cutBody(blk.Body, blk.Header.Count)
		}
		if err != nil {
			return nil, fmt.Errorf("ledger refuses block %d: %w", blk.Header.Height, err)
		}
		head = blk.Header
	}
	for _, c := range u.Certificates {
		if c.Height == 0 || c.Height > head.Height || len(c.Certificate) == 0 || !storable(c.Certificate) {
			return nil, fmt.Errorf("ledger refuses a certificate of %d signatures for block %d: its head is %d",
				len(c.Certificate), c.Height, head.Height)
		}
	}
	if u.Stable > head.Height {
		return nil, fmt.Errorf("ledger refuses stable height %d: its head is %d", u.Stable, head.Height)
	}
	return bodies, nil
}

func checkBlock(parent *block.Header, blk *block.Block) error {
	if err := checkParts(blk); err != nil {
		return err
	}
	return checkLink(parent, &blk.Header)
}

func checkParts(blk *block.Block) error {
	switch {
	case len(blk.IDs) != int(blk.Header.Count):
		return fmt.Errorf("it has %d IDs for %d transactions", len(blk.IDs), blk.Header.Count)
	case totalSize(blk.Body) > maxBlobSize || len(blk.IDs) > maxBlobSize/idSize:
		return fmt.Errorf("its body or its IDs exceed %d bytes", maxBlobSize)
	case !storable(blk.Certificate):
		return errors.New("its certificate names more replicas than a cluster can have")
	}
	return nil
}

func checkLink(parent, h *block.Header) error {
	switch {
	case h.Height != parent.Height+1:
		return fmt.Errorf("the next height is %d", parent.Height+1)
	case h.FirstIndex != parent.End():
		return fmt.Errorf("it starts at log index %d instead of %d", h.FirstIndex, parent.End())
	case h.Parent != parent.Hash():
		return fmt.Errorf("its parent hash is not that of block %d", parent.Height)
	}
	return nil
}

// storable reports whether a certificate would read back as it is.
func storable(c block.Certificate) bool {
	for i := range c {
		if i >= maxReplicas || c[i].Replica < 0 || c[i].Replica >= maxReplicas {
			return false
		}
	}
	return true
}

func (l *Ledger) putBlock(b *batch, next *view, blk *block.Block, body []piece) {
	h, ids := &blk.Header, idBytes(blk.IDs)
	e := entry{
		header: *h,
		before: next.stored,
		body:   l.bodies.put(b, h.Height, blk.Body, body),
		ids:    l.ids.put(b, h.Height, [][]byte{ids}, cutIDs(ids)),
	}
	b.set(blockKey(h.Height, partEntry), e.append(make([]byte, 0, 256)))
	if h.Count > 0 {
		b.set(indexKey(h.End()-1), appendNumbers(nil, h.Height))
	}
	next.Head = *h
	next.stored += uint64(blockOverhead + e.body.footprint() + e.ids.footprint())
}

// putCertificates stores the update's certificates and advances Certified. It
// runs while next still has the old head.
func (l *Ledger) putCertificates(b *batch, next *view, u Update) error {
	fresh := make(map[uint64]bool)
	put := func(height uint64, c block.Certificate) {
		if len(c) > 0 && height > next.Certified && !fresh[height] {
			value := c.Append(nil)
			b.set(blockKey(height, partCertificate), value)
			fresh[height] = true
			next.stored += uint64(len(value))
		}
	}
	for _, blk := range u.Blocks {
		put(blk.Header.Height, blk.Certificate)
	}
	for _, c := range u.Certificates {
		put(c.Height, c.Certificate)
	}
	if !fresh[next.Certified+1] {
		return nil
	}
	for ; ; next.Certified++ {
		height := next.Certified + 1
		if fresh[height] {
			continue
		}
		if height > next.Head.Height {
			return nil
		}
		if _, err := l.readCertificate(height); err != nil && isDamage(err) {
			return nil // missing or lost: it will be given again
		} else if err != nil {
			return unreadable(fmt.Sprintf("the certificate of block %d", height), err)
		}
	}
}

// syncStreams syncs both streams at once, so that they can share a disk flush.
func (l *Ledger) syncStreams() error {
	if !l.ids.writer.Pending() {
		return errors.Join(l.ids.writer.Sync(), l.bodies.writer.Sync())
	}
	done := make(chan error, 1)
	go func() { done <- l.ids.writer.Sync() }()
	err := l.bodies.writer.Sync()
	if idsErr := <-done; err == nil {
		return idsErr
	}
	return err
}
