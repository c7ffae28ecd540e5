package byzantine

import (
	"math"
	"slices"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/internal/core/checkpoint"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/wire"
)

// rewriteLists passes the lists of each reply through change.
func (a *Adversary) rewriteLists(change func(lists []*block.Block) []*block.Block) {
	a.rewrite = func(m wire.Message) {
		if m.Kind == wire.KindIDs && len(m.Body) > 0 {
			var lists []*block.Block
			for list, rest, err := checkpoint.SplitList(m.Body); err == nil; list, rest, err = checkpoint.SplitList(rest) {
				lists = append(lists, list)
			}
			if lists = change(lists); lists == nil {
				return
			}
			m.Body = nil
			for _, list := range lists {
				m.Body = checkpoint.AppendList(m.Body, list)
			}
		}
		a.emit(m)
	}
}

// forgeLists spoils one list of each reply, or leaves it out.
func forgeLists(a *Adversary) {
	a.rewriteLists(func(lists []*block.Block) []*block.Block {
		if len(lists) == 0 {
			return nil
		}
		at, flaw := a.random.IntN(len(lists)), a.random.IntN(5)
		if flaw == 0 {
			return slices.Delete(lists, at, at+1)
		}
		// Flaws 1 and 2 are a new ID under the true header; 3, a new header under the true certificate.
		list, h := lists[at], &lists[at].Header
		if list.IDs[0][0]++; flaw >= 3 {
			h.TxRoot = merkle.Root(list.IDs)
		}
		if flaw == 4 {
			own := block.Signature{Replica: a.cfg.Self, Bytes: a.cfg.Suite.Sign(block.SigningMessage(a.cfg.Cluster, h.Height, h.Hash()))}
			list.Certificate = slices.Repeat(block.Certificate{own}, 1+a.random.IntN(a.q.OneCorrect()))
		}
		return lists
	})
}

// stallLists sends a few true lists, as if it had pruned the others, or no answer at all.
func stallLists(a *Adversary) {
	a.rewriteLists(func(lists []*block.Block) []*block.Block {
		first := a.random.IntN(len(lists) + 1)
		if a.random.IntN(3) == 0 {
			return nil
		}
		return lists[first:min(first+1, len(lists))]
	})
}

// falseRetention tells some peers that it is an archive, and others that it has pruned everything.
func falseRetention(a *Adversary) {
	shift := a.random.IntN(3)
	a.rewrite = func(m wire.Message) {
		if m.Kind == wire.KindStatus {
			status := m.Status()
			status.Oldest = [...]uint64{1, status.Certified, math.MaxUint64}[(a.to+shift)%3]
			m = status.Message()
		}
		a.emit(m)
	}
}

// falseRollback shows peers their own signatures, at times for a later height than they signed.
func falseRollback(a *Adversary) {
	last := make([]wire.Message, a.cfg.N)
	a.overhear = func(m wire.Message) {
		if m.Kind == wire.KindSignature {
			last[a.from] = wire.Message{Kind: wire.KindYouSigned, Epoch: m.Epoch, Body: slices.Clone(m.Body)}
		}
	}
	a.rewrite = func(m wire.Message) {
		a.emit(m)
		if proof := last[a.to]; m.Kind == wire.KindStatus && proof.Epoch > 0 && a.random.IntN(2) == 0 {
			if header, _, err := a.cfg.Disk.Header(proof.Epoch); err == nil {
				hash := header.Hash()
				proof.Body = append(hash[:], proof.Body...)
				proof.Epoch += uint64(a.random.IntN(4)/3) * 100
				a.emit(proof)
			}
		}
	}
}
