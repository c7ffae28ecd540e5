package ledger

import (
	"errors"
	"fmt"
	"slices"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/ledger/block"
)

// Report says what an audit found sound.
type Report struct {
	FirstHeight  uint64     // the oldest block that has its body
	Height       uint64     // the newest block checked
	HeadHash     block.Hash // the hash of its header
	Blocks       uint64     // blocks checked, with or without a body
	Transactions uint64     // transactions hashed and matched with their IDs
	Bytes        uint64     // the size of their bodies
	Uncertified  uint64     // newest blocks that still wait for a certificate
	BadHeight    uint64     // the first block that failed, or 0
}

type auditor struct {
	ledger  *Ledger
	view    *view
	certify CertifyFunc

	parent block.Header // the last block checked
	hashed []block.ID
	report Report
}

// Audit checks every retained block: its link to its parent, its index record,
// its IDs against the root, its body against the IDs, and its certificate in a
// cluster of n replicas that tolerates f. Then it reads the journal. The error
// wraps ErrCorrupt and names the first bad height. Progress may be nil.
func (l *Ledger) Audit(n, f int, verify block.VerifyFunc, progress func(height, of uint64)) (Report, error) {
	return l.audit(func(h *block.Header, c block.Certificate) error { return c.Verify(l.options.Cluster, h, n, f, verify) }, progress)
}

func (l *Ledger) audit(certify CertifyFunc, progress func(height, of uint64)) (Report, error) {
	v := l.view.Load()
	a := auditor{ledger: l, view: v, certify: certify, parent: block.Genesis(l.options.Cluster)}
	a.report = Report{FirstHeight: v.FirstHeight, HeadHash: a.parent.Hash()}
	for height := v.firstHeader; height <= v.Head.Height; height++ {
		if err := a.check(height); err != nil {
			if errors.Is(err, ErrCorrupt) && l.Err() == nil {
				a.report.BadHeight = height
			}
			return a.report, err
		}
		if progress != nil {
			progress(height, v.Head.Height)
		}
	}
	return a.report, l.ReplayJournal(func(uint64, []byte) error { return nil })
}

func (a *auditor) check(height uint64) error {
	h, certificate, err := a.ledger.Header(height)
	if errors.Is(err, ErrPruned) && height < a.view.FirstHeight {
		return nil // an empty block; checkHeader notices if it was not
	}
	if err != nil {
		return err
	}
	if err := a.checkHeader(&h, certificate); err != nil {
		return forged(height, err)
	}
	if err := a.checkContent(&h); err != nil {
		return err
	}
	if certificate == nil {
		a.report.Uncertified++
	}
	a.parent, a.report.Height, a.report.HeadHash = h, height, h.Hash()
	a.report.Blocks++
	return nil
}

// forged words a fault under intact checksums, which no repair would notice.
func forged(height uint64, cause error) error {
	return fmt.Errorf("%w: block %d: %w; move the data folder away and start with --rejoin", ErrCorrupt, height, cause)
}

func (a *auditor) checkHeader(h *block.Header, certificate block.Certificate) error {
	if h.Height == a.parent.Height+1 {
		if err := checkLink(&a.parent, h); err != nil {
			return err
		}
	} else if a.parent.Height > 0 && h.FirstIndex != a.parent.End() {
		return fmt.Errorf("transactions are missing between block %d and it", a.parent.Height)
	}
	if certificate == nil {
		return nil // Header lets that pass only above Certified
	}
	return a.certify(h, certificate)
}

func (a *auditor) checkContent(h *block.Header) error {
	bad := func(why string) error { return forged(h.Height, errors.New(why)) }
	ids, err := a.ledger.IDs(h.Height)
	if errors.Is(err, ErrPruned) && h.Height < a.view.FirstHeight {
		return bad("its IDs are missing")
	}
	if err != nil {
		return err
	}
	if merkle.Root(ids) != h.TxRoot {
		return bad("its IDs do not match its root")
	}
	if h.Count == 0 {
		return nil
	}
	e, err := a.ledger.entryOf(h.FirstIndex)
	if errors.Is(err, ErrCorrupt) || err == nil && e.header != *h {
		return bad("the index does not lead to it")
	}
	if err != nil || h.Height < a.view.FirstHeight {
		return err
	}
	body := a.ledger.newCursor(&a.ledger.bodies, h.Height, &e.body)
	defer body.close()
	for len(body.pieces) > 0 {
		txs, err := nextTxs(&body)
		if err != nil {
			return err
		}
		if a.hashed = block.AppendIDs(a.hashed[:0], txs); !slices.Equal(a.hashed, ids[:len(a.hashed)]) {
			return bad("its transactions do not match their IDs")
		}
		ids = ids[len(a.hashed):]
	}
	a.report.Transactions += uint64(h.Count)
	a.report.Bytes += uint64(e.body.size())
	return nil
}
