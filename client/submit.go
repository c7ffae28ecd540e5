package client

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/ledger/block"
)

// MaxTxSize is the size of the largest transaction. The smallest has one byte.
const MaxTxSize = 1 << 20

const (
	lengthSize    = 4
	maxBatchBytes = 2 << 20
	maxBatchTxs   = 8192
	// Up to this many transactions of a block, fetching each one's receipt is
	// cheaper than fetching the block's header and all its IDs.
	fewTxs = 2
)

func checkTx(tx []byte) error {
	switch {
	case len(tx) == 0:
		return fmt.Errorf("%w: it is empty; a transaction has 1 to %d bytes", ErrRejected, MaxTxSize)
	case len(tx) > MaxTxSize:
		return fmt.Errorf("%w: it has %d bytes, over the limit of %d; split it or submit its hash", ErrRejected, len(tx), MaxTxSize)
	}
	return nil
}

// A batch is the body of one POST /v1/txs.
type batch struct {
	body  []byte
	count int
	// since is a certified length of the log from before any replica could
	// have taken the batch. It is fixed once the batch is in doubt.
	since   uint64
	inDoubt bool
}

// add reports whether tx fitted. A batch stays well inside the duplicate
// window, or its own start could leave it before a retry.
func (b *batch) add(tx []byte, cluster *Cluster) bool {
	most := min(maxBatchTxs, cluster.config.DuplicateWindow/4)
	if b.count > 0 && (b.count >= most || len(b.body)+lengthSize+len(tx) > maxBatchBytes) {
		return false
	}
	b.body = block.AppendTx(b.body, tx)
	b.count++
	return true
}

// SubmitBatch commits any number of transactions and returns their verified
// receipts in the same order. The order in the log may differ. If one is empty
// or too large, none is sent. After any other error the receipts are those of
// the first transactions, and the rest may or may not commit.
func (c *Client) SubmitBatch(ctx context.Context, txs [][]byte) ([]Receipt, error) {
	for i, tx := range txs {
		if err := checkTx(tx); err != nil {
			return nil, fmt.Errorf("txs[%d]: %w", i, err)
		}
	}
	receipts := make([]Receipt, 0, len(txs))
	for len(txs) > 0 {
		var b batch
		for len(txs) > 0 && b.add(txs[0], c.cluster) {
			txs = txs[1:]
		}
		committed, err := c.commit(ctx, &b)
		if err != nil {
			return receipts, err
		}
		receipts = append(receipts, committed...)
	}
	return receipts, nil
}

func (c *Client) commit(ctx context.Context, b *batch) ([]Receipt, error) {
	op := c.begin(ctx, submitting)
	defer op.finish()
	op.hasty = true
	ids := block.AppendIDs(make([]block.ID, 0, b.count), b.body)
	receipts := make([]Receipt, b.count)
	for stale := !c.head.fresh(); ; stale = true {
		if stale && !b.inDoubt {
			if err := op.survey(); err != nil {
				return nil, err
			}
		}
		err := op.failOver(func(s session) error { return s.submit(b, ids, receipts) })
		if err == nil {
			return receipts, nil
		}
		// While no replica can have the batch, a 409 only means that the head was stale.
		if b.inDoubt || !errors.Is(err, ErrTooOld) {
			return nil, err
		}
		if err := op.endRound(); err != nil {
			return nil, err
		}
	}
}

func (s session) submit(b *batch, ids []block.ID, receipts []Receipt) error {
	if !b.inDoubt {
		_, b.since = s.client.head.get()
	}
	positions, err := s.exchange(http.MethodPost, fmt.Sprintf("/v1/txs?since=%d", b.since), b.body, int64(b.count)*types.PositionSize)
	b.inDoubt = b.inDoubt || !turnedAway(err)
	if err != nil {
		return err
	}
	if err := types.CheckPositions(positions, b.count); err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	byHeight := make(map[uint64][]*Receipt)
	for i := range receipts {
		index, height := types.PositionAt(positions, i)
		receipts[i] = Receipt{Version: types.ReceiptVersion, Cluster: s.client.cluster.ID(), ID: ids[i], Index: index, Height: height}
		byHeight[height] = append(byHeight[height], &receipts[i])
	}
	for height, claims := range byHeight {
		if err := s.prove(height, claims); err != nil {
			return err
		}
	}
	return nil
}

// turnedAway reports whether a correct replica certainly took nothing of a submission.
func turnedAway(err error) bool {
	if refused, ok := errors.AsType[*refusal](err); ok {
		return refused.cause != nil || refused.status == http.StatusTooManyRequests
	}
	failure, ok := errors.AsType[*net.OpError](err)
	return ok && failure.Op == "dial"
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
	for _, r := range claims {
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
