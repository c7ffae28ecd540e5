package mib

import (
	"context"
	"fmt"

	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/pipeline"
)

// SubmitBatch is [Replica.Submit] for many transactions, at far less cost. It
// returns their positions in the order given; the order in the log may differ.
//
// A batch goes in parts of at most 8 MiB and 65,536 transactions, one after
// another, and the application admits each part whole or not at all. With an
// error come the positions of the parts that did commit.
func (r *Replica) SubmitBatch(ctx context.Context, txs [][]byte) ([]Position, error) {
	return r.submitAll(ctx, txs, pipeline.SubmitOptions{})
}

// SubmitOrdered is [Replica.SubmitBatch] with the log's order that of txs, apart
// from repeats, which keep their first position. No peer is asked to propose
// them, so they wait for as long as this replica's proposals are voted out.
func (r *Replica) SubmitOrdered(ctx context.Context, txs [][]byte) ([]Position, error) {
	return r.submitAll(ctx, txs, pipeline.SubmitOptions{Ordered: true})
}

func (r *Replica) submitAll(ctx context.Context, txs [][]byte, o pipeline.SubmitOptions) ([]Position, error) {
	for i, tx := range txs {
		if err := checkSize(tx); err != nil {
			return nil, fmt.Errorf("transaction %d: %w", i, err)
		}
	}
	positions := make([]Position, 0, len(txs))
	for len(positions) < len(txs) {
		part, err := r.submitPart(ctx, firstPart(txs[len(positions):]), o)
		if err != nil && len(positions) > 0 {
			err = fmt.Errorf("in the part from transaction %d on: %w", len(positions), err)
		}
		if err != nil {
			return positions, err
		}
		for _, p := range part {
			positions = append(positions, Position{Index: p.Index, Height: p.Height})
		}
	}
	return positions, nil
}

// firstPart returns as many of txs as one submission holds.
func firstPart(txs [][]byte) [][]byte {
	size := 0
	for i, tx := range txs {
		if size += block.LengthSize + len(tx); size > pipeline.MaxSubmissionBytes || i == pipeline.MaxSubmissionTxs {
			return txs[:i]
		}
	}
	return txs
}
