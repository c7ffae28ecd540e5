package api

import (
	"context"
	"errors"
	"fmt"

	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/pipeline"
)

// ErrNotAdmitted wraps the reason for which an application refused a transaction.
var ErrNotAdmitted = errors.New("refused by the application")

// Admission is an application's check of one transaction. Nil admits everything.
type Admission func(tx []byte) error

// Check cancels a submission unless the application admits all its transactions.
func (admit Admission) Check(ctx context.Context, backend Backend, submission Submission) error {
	if admit == nil {
		return nil
	}
	admitted := false
	defer func() { // also if the application panics, which net/http survives
		if !admitted {
			submission.Cancel()
		}
	}()
	err := admit.checkBatch(ctx, backend, submission.Body())
	admitted = err == nil
	return err
}

func (admit Admission) checkBatch(ctx context.Context, backend Backend, batch []byte) error {
	count, err := block.CountTxs(batch, pipeline.MaxSubmissionTxs)
	if err != nil {
		return err
	}
	for i := range count {
		var tx []byte
		tx, batch = block.NextTx(batch)
		reason := admit(tx)
		if reason == nil {
			continue
		}
		// An application may refuse a transaction because it has applied it,
		// but a repeat is owed its first answer.
		_, committed, err := backend.Find(ctx, block.TxID(tx))
		if err != nil {
			return err
		}
		if !committed {
			return fmt.Errorf("transaction %d was %w: %w", i, ErrNotAdmitted, reason)
		}
	}
	return nil
}
