package endurance

import (
	"context"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/chaos/harness"
	"github.com/mibft/mib/internal/lab/localcluster"
	"github.com/mibft/mib/internal/lab/localcluster/clustertest"
)

func TestAPrefilledClusterGoesOnAndIsHeldToItsLimit(t *testing.T) {
	c := clustertest.New(t, localcluster.Options{Setup: setup.Options{DuplicateWindow: 1 << 16}})
	if err := prefill(t.Context(), c, c.Config.N, 1); err != nil {
		t.Fatal(err)
	}
	if committed, err := harness.Verify(t.Context(), clustertest.Binary(t), c.ReplicaDir(0)); committed != blocksPerWrite*prefillBlockTxs || err != nil {
		t.Fatalf("mib verify finds %d transactions: %v", committed, err)
	}
	if err := start(t.Context(), c); err != nil {
		t.Fatal(err)
	}
	trial, all := &trial{Options: Options{Duration: time.Second, LimitMB: 1, Progress: io.Discard}}, harness.First(c.Config.N)
	_, err := trial.watchMemory(t.Context(), c, all, func(ctx context.Context) (string, error) {
		_, err := drive(ctx, c, all, 50, trial.Duration)
		return "", err
	})
	if err == nil || !strings.Contains(err.Error(), "above the limit of 1") && !strings.Contains(err.Error(), "use Linux") {
		t.Errorf("got %v, want the limit to be exceeded", err)
	}
}

func TestOverloadMustCommitWhatItAccepts(t *testing.T) {
	for _, c := range []struct {
		accepted, refused, unknown, committed uint64
		passes                                bool
	}{{5, 9, 0, 5, true}, {5, 9, 1, 6, true}, {5, 9, 1, 4, false}, {5, 9, 0, 6, false}, {5, 0, 0, 5, false}} {
		var o offers
		o.accepted.Store(c.accepted)
		o.refused.Store(c.refused)
		o.unknown.Store(c.unknown)
		if _, err := o.judge(c.committed*requestTxs, 1, time.Second); (err == nil) != c.passes {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}
