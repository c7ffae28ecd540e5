package chaos

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/lab/chaos/harness"
	"github.com/mibft/mib/internal/lab/chaos/history"
)

// One round in changeEvery begins with a change of members.
const changeEvery = 2

// beginChange gives one host a new identity, and returns with the last approval, so
// that the round's fault meets the dealings or the switch.
func (r *run) beginChange(ctx context.Context) (detail string, err error) {
	if !r.ChangeMembers || r.report.Total()%changeEvery != 0 {
		return "", nil
	}
	host := r.random.IntN(r.N)
	dir := r.cluster.ReplicaDir(host)
	if _, err := r.operate(ctx, "keygen", "--dir", dir, "--next"); err != nil {
		return "", err
	}
	approvers := r.random.Perm(r.N)[:r.N-r.cluster.Config.F]
	out, err := r.operate(ctx, "member", "propose", "--timeout", r.Patience.String(), "--dir", r.cluster.ReplicaDir(approvers[0]),
		"--replace", fmt.Sprint(host, "=", filepath.Join(dir, config.CardFile)))
	var proposed struct{ Change string }
	if err == nil {
		err = json.Unmarshal(out, &proposed)
	}
	for _, replica := range approvers[1:] {
		if err == nil {
			_, err = r.operate(ctx, "member", "approve", "--timeout", r.Patience.String(), "--dir", r.cluster.ReplicaDir(replica), proposed.Change)
		}
	}
	r.report.Changes++
	return fmt.Sprint("a new identity for ", host), err
}

func (r *run) operate(ctx context.Context, args ...string) ([]byte, error) {
	var complaint bytes.Buffer
	cmd := exec.CommandContext(ctx, r.Binary, append(args, "--json")...)
	cmd.Stderr = &complaint
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("mib %q: %w: %s", args, err, complaint.String())
	}
	return out, nil
}

// awaitChange waits until every replica is ready in the generation that is due.
func (r *run) awaitChange(ctx context.Context) error {
	for replica := 0; r.ChangeMembers && replica < r.N; replica++ {
		err := harness.Until(ctx, r.Patience, func(ctx context.Context) error {
			s, err := harness.Status(ctx, r.cluster, replica)
			if err == nil && (!s.Ready || s.Generation != uint64(r.report.Changes)) {
				err = fmt.Errorf("replica %d is %s in generation %d, after %d changes", replica, s.State, s.Generation, r.report.Changes)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// controlRecords returns an append, at an unknown time, for each record of a change.
func controlRecords(operations []history.Operation, log []history.Entry) []history.Operation {
	return slices.DeleteFunc(history.Unsubmitted(operations, log), func(op history.Operation) bool { return !op.Control })
}
