package chaos

import (
	"context"
	"fmt"
	"slices"

	"github.com/mibft/mib/internal/lab/chaos/harness"
	"github.com/mibft/mib/internal/lab/chaos/history"
)

const pageEntries = 5000

// audit holds the settled replicas to the clients' history.
func (r *run) audit(ctx context.Context, operations []history.Operation) error {
	r.say("checking %d operations against the logs", len(operations))
	head, err := harness.Settle(ctx, r.cluster, r.correct, r.Patience)
	if err != nil {
		return err
	}
	r.report.count(operations)
	r.report.Committed, r.report.Height = head.Committed, head.Height
	logs := make([]history.Log, len(r.correct))
	for i, replica := range r.correct {
		if logs[i], err = r.wholeLog(ctx, replica, head.Committed); err != nil {
			return err
		}
	}
	if r.ChangeMembers {
		operations = append(operations, controlRecords(operations, logs[0].Entries)...)
	}
	if r.Byzantine != "" {
		operations = append(operations, history.Unsubmitted(operations, logs[0].Entries)...)
	}
	if err := history.Check(operations, logs); err != nil {
		return err
	}
	unharmed := slices.DeleteFunc(slices.Clone(r.correct), r.harmed.Has)
	if r.report.Accusations, err = harness.CheckReports(ctx, r.cluster, unharmed); err != nil {
		return err
	}
	return r.verifyLedgers(ctx, head.Committed)
}

func (r *run) wholeLog(ctx context.Context, replica int, length uint64) (history.Log, error) {
	ctx, cancel := context.WithTimeout(ctx, 10*r.Patience)
	defer cancel()
	pruned, err := r.prunedBy(ctx, replica)
	log := history.Log{Replica: replica, Entries: pruned}
	if err != nil {
		return log, err
	}
	for next := uint64(len(pruned)); next < length; next = uint64(len(log.Entries)) {
		page, err := readLog(ctx, r.cluster.URL(replica), next, int(min(pageEntries, length-next)))
		if err != nil {
			return log, err
		}
		if len(page) == 0 {
			return log, fmt.Errorf("replica %d serves %d of its %d transactions", replica, next, length)
		}
		log.Entries = append(log.Entries, page...)
	}
	return log, nil
}

func (r *run) verifyLedgers(ctx context.Context, length uint64) error {
	for _, replica := range r.correct {
		if err := r.cluster.Stop(replica); err != nil {
			return err
		}
		committed, err := harness.Verify(ctx, r.Binary, r.cluster.ReplicaDir(replica))
		if err != nil {
			return err
		}
		if committed < length {
			return fmt.Errorf("mib verify finds %d transactions in replica %d, which served %d", committed, replica, length)
		}
	}
	return nil
}
