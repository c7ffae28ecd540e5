package ledger

import (
	"errors"
	"fmt"

	"github.com/mibft/mib/ledger/block"
)

// Signers is who may certify a block: any F+1 of N replicas.
type Signers struct {
	N, F   int
	Verify block.VerifyFunc
	// Across, if set, takes their place. It checks the ledger's generations, which
	// are not to be trusted, and returns who certifies at each height.
	Across func(generations [][]byte) (CertifyFunc, error)
}

// CertifyFunc checks a block's certificate against the members at its height.
type CertifyFunc func(*block.Header, block.Certificate) error

// AuditAcross is Audit for a ledger whose members may have changed.
func (l *Ledger) AuditAcross(s *Signers, progress func(height, of uint64)) (Report, error) {
	m, err := l.Membership()
	if err != nil {
		return Report{}, err
	}
	if s.Across == nil {
		return l.Audit(s.N, s.F, s.Verify, progress)
	}
	certify, err := s.Across(m.Generations)
	if err != nil {
		return Report{}, corrupt("the generations in "+l.dir, err)
	}
	return l.audit(certify, progress)
}

// adopt takes over a folder that somebody else may have written. The owner
// changes last, so a folder that fails, or an adoption that is cut short, never
// passes for this replica's own.
func (l *Ledger) adopt() error {
	foreign, err := l.checkOwner()
	if err != nil {
		return err
	}
	v := l.view.Load()
	if v.Certified < v.Head.Height {
		if err := l.dropUncertified(v); err != nil {
			return err
		}
	} else if !foreign {
		return l.auditCopy()
	}
	// Nothing promises that the log will ever grow enough to fill such a window.
	if end := l.view.Load().Head.End(); l.FirstID() > end-min(end, l.options.DuplicateWindow) {
		return corrupt(l.dir, errors.New("it lacks a part of the duplicate window of its last certified block"))
	}
	if err := l.auditCopy(); err != nil || !foreign {
		return err
	}
	return l.changeOwner()
}

// dropUncertified removes the blocks that only the folder's word stands for. Those
// that are true come back from the peers, or from the journal.
func (l *Ledger) dropUncertified(v *view) error {
	if v.FirstHeight > max(v.Certified, 1) {
		return corrupt(l.dir, errors.New("it holds no certified block"))
	}
	next := *v
	var err error
	if next.Head, _, err = l.Header(v.Certified); err != nil {
		return err
	}
	next.Stable = min(v.Stable, v.Certified)
	if err := l.enter(); err != nil {
		return err
	}
	defer l.leave()
	b := l.newBatch()
	defer b.close()
	b.deleteAbove(&next.Head)
	b.set(keyProgress, next.appendProgress(nil))
	b.note(l.mark.lower(next.Head.Height))
	if err := l.commit(b, true); err != nil {
		return err
	}
	l.publish(next)
	l.options.Logger.Warn("dropped the blocks that have no certificate", "from_height", v.Certified+1, "to_height", v.Head.Height)
	return nil
}

// deleteAbove deletes the records of all blocks after head.
func (b *batch) deleteAbove(head *block.Header) {
	b.deleteRange(bodyKey(head.Height+1), []byte{prefixBody + 1})
	b.deleteRange(blockKey(head.Height+1, 0), []byte{prefixBlock + 1})
	b.deleteRange(indexKey(head.End()), []byte{prefixIndex + 1})
}

// lower durably withdraws the watermark's claim to the blocks above a height.
func (w *watermark) lower(height uint64) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.height = height
	w.write()
	return w.file.SyncData()
}

func (l *Ledger) auditCopy() error {
	s, head := l.options.Signers, l.State().Head
	if s == nil || head.Height == 0 && l.members.generations == 0 {
		return nil
	}
	l.options.Logger.Info("auditing the data folder before rejoining", "height", head.Height)
	if _, err := l.AuditAcross(s, nil); err != nil {
		return fmt.Errorf("%s fails its audit: %w", l.dir, err)
	}
	return nil
}

// changeOwner drops the promises of the former owner, and the records that no audit reads.
func (l *Ledger) changeOwner() error {
	if err := l.enter(); err != nil {
		return err
	}
	defer l.leave()
	b := l.newBatch()
	defer b.close()
	v := l.view.Load()
	b.deleteRange(blockKey(0, 0), blockKey(v.firstHeader, 0))
	b.deleteAbove(&v.Head)
	l.dropPromises(b)
	b.delete(keyTracked)
	l.putOwner(b)
	return l.commit(b, true)
}
