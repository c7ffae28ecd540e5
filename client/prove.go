package client

import (
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/mibft/mib/crypto/merkle"
)

// Up to this many transactions of a block, fetching each one's receipt is
// cheaper than fetching the block's header and all its IDs.
const fewTxs = 2

// proveAll proves several blocks at once if the next request waits for it.
func (s session) proveAll(byHeight map[uint64][]*Receipt, atOnce bool) error {
	if atOnce {
		var proving *errgroup.Group
		proving, s.ctx = errgroup.WithContext(s.ctx)
		proving.SetLimit(batchesInFlight)
		for height, claims := range byHeight {
			proving.Go(func() error { return s.prove(height, claims) })
		}
		return proving.Wait()
	}
	for height, claims := range byHeight {
		if err := s.prove(height, claims); err != nil {
			return err
		}
	}
	return nil
}

// prove completes receipts that so far hold only a claimed position.
func (s session) prove(height uint64, claims []*Receipt) error {
	if len(claims) <= fewTxs {
		return s.proveEach(claims)
	}
	b, err := s.header(height)
	if err != nil {
		return err
	}
	ids, tree, err := s.tree(&b.Header)
	if err != nil {
		return err
	}
	proofs := make([]byte, 0, len(claims)*merkle.ProofSize(len(ids)))
	successions, version := s.client.Cluster().successions(height)
	for _, r := range claims {
		r.Version, r.Successions = version, successions
		position := r.Index - b.Header.FirstIndex
		if !b.Header.holds(r.Index) || ids[position] != r.ID {
			return fmt.Errorf("%w: index %d of block %d is not the transaction submitted", ErrInvalid, r.Index, height)
		}
		start := len(proofs)
		proofs = tree.AppendProof(proofs, int(position))
		r.Header, r.Certificate, r.Proof = b.Header, b.Certificate, proofs[start:len(proofs):len(proofs)]
	}
	return nil
}

func (s session) proveEach(claims []*Receipt) error {
	for _, claim := range claims {
		receipt, err := s.receipt(claim.Index)
		if err != nil {
			return err
		}
		if err := receipt.checkID(claim.ID); err != nil {
			return err
		}
		*claim = receipt
	}
	return nil
}
