package client

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strconv"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/ledger/block"
)

// MaxTxSize is the size of the largest transaction. The smallest has one byte.
const MaxTxSize = 1 << 20

const (
	lengthSize    = 4
	maxBatchBytes = 2 << 20
	maxBatchTxs   = 8192
	// orderedProposals is how many full proposals an ordered batch may need.
	orderedProposals = 8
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

func checkTxs(txs [][]byte) error {
	for i, tx := range txs {
		if err := checkTx(tx); err != nil {
			return fmt.Errorf("txs[%d]: %w", i, err)
		}
	}
	return nil
}

// A batch is the body of one POST /v1/txs.
type batch struct {
	body    []byte
	count   int
	ordered bool
	// since is a certified length of the log from before any replica could
	// have taken the batch. It is fixed once the batch is in doubt.
	since   uint64
	inDoubt bool
}

// add reports whether tx fitted. A batch stays well inside the duplicate
// window, or its own start could leave it before a retry.
func (b *batch) add(tx []byte, cluster *Cluster) bool {
	txs, size := maxBatchTxs, maxBatchBytes
	if b.ordered { // the replica idles between two of these, so they are as large as it commits in good time
		txs, size = min(types.MaxSubmissionTxs, orderedProposals*cluster.config.MaxBatchTxs), types.MaxSubmissionBytes
	}
	if b.count > 0 && (b.count >= min(txs, cluster.config.DuplicateWindow/4) || len(b.body)+lengthSize+len(tx) > size) {
		return false
	}
	b.body = block.AppendTx(b.body, tx)
	b.count++
	return true
}

// fill adds the first transactions, and returns those that did not fit.
func (b *batch) fill(txs [][]byte, cluster *Cluster) [][]byte {
	for len(txs) > 0 && b.add(txs[0], cluster) {
		txs = txs[1:]
	}
	return txs
}

// SubmitBatch commits any number of transactions and returns their verified
// receipts in the same order. The order in the log may differ. If one is empty
// or too large, none is sent. After any other error the receipts are those of
// the first transactions, and the rest may or may not commit.
func (c *Client) SubmitBatch(ctx context.Context, txs [][]byte) ([]Receipt, error) {
	if err := checkTxs(txs); err != nil {
		return nil, err
	}
	receipts := make([]Receipt, 0, len(txs))
	for len(txs) > 0 {
		var b batch
		txs = b.fill(txs, c.Cluster())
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
	op.hasty, op.private = true, c.options.PrivateTo != nil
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
	promises, err := s.promises(b)
	if err != nil {
		return err
	}
	retry := b.inDoubt
	if !retry {
		_, b.since = s.client.head.get()
	}
	path := fmt.Sprintf("/v1/txs?since=%d%s", b.since, promises)
	positions, response, err := s.exchange(http.MethodPost, path, b.body, int64(b.count)*types.PositionSize)
	b.inDoubt = retry || !turnedAway(err)
	if err != nil {
		return err
	}
	if err := types.CheckPositions(positions, b.count); err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	byHeight := make(map[uint64][]*Receipt)
	for i := range receipts {
		index, height := types.PositionAt(positions, i)
		receipts[i] = Receipt{Cluster: s.view.cluster.ID(), ID: ids[i], Index: index, Height: height}
		byHeight[height] = append(byHeight[height], &receipts[i])
	}
	if err := s.proveAll(byHeight, b.ordered); err != nil {
		return err
	}
	before := b.since // what an earlier try committed is no repeat
	if length, err := strconv.ParseUint(response.Header.Get(types.CommittedHeader), 10, 64); err == nil && !retry {
		before = max(before, length)
	}
	for i := range receipts {
		receipts[i].Repeat = receipts[i].Index < before
	}
	return nil
}

// promises returns the query that asks for order or privacy. A replica ignores
// an option that it does not know, so it is asked first, before each request.
func (s session) promises(b *batch) (query string, err error) {
	var needed []string
	if b.ordered {
		needed = append(needed, types.FeatureOrdered)
	}
	if s.client.options.PrivateTo != nil {
		needed = append(needed, types.FeaturePrivate)
	}
	if needed == nil {
		return "", nil
	}
	claim, err := s.status()
	if err != nil {
		return "", err
	}
	for _, feature := range needed {
		if !slices.Contains(claim.Features, feature) {
			return "", fmt.Errorf("replica %d cannot keep a submission %s, and was sent nothing: %w", s.replica, feature, ErrUnsupported)
		}
		query += "&" + feature + "=true"
	}
	return query, claim.checkReplica(s.replica)
}

// turnedAway reports whether a correct replica certainly took nothing of a submission.
func turnedAway(err error) bool {
	if refused, ok := errors.AsType[*refusal](err); ok {
		return refused.cause != nil || refused.status == http.StatusTooManyRequests
	}
	failure, ok := errors.AsType[*net.OpError](err)
	return ok && failure.Op == "dial"
}
