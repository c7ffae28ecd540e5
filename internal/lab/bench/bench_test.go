package bench

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mibft/mib/internal/lab/localcluster"
	"github.com/mibft/mib/internal/lab/localcluster/clustertest"
)

// brief is a light run whose folder must be gone when the test ends.
func brief(t *testing.T) Options {
	o := Defaults()
	o.Binary, o.Dir = clustertest.Binary(t), t.TempDir()
	o.Warmup, o.Duration, o.Batch = 0, time.Second, 8
	t.Cleanup(func() {
		if left, err := os.ReadDir(o.Dir); err != nil || len(left) > 0 {
			t.Errorf("left behind: %v, %v", left, err)
		}
	})
	return o
}

func TestRunWithACrashedReplica(t *testing.T) {
	o := brief(t)
	o.Crash, o.ProfileDir = 1, filepath.Join(t.TempDir(), "profiles")
	r, err := Run(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	if !r.LedgersAgree || r.Crashed != 1 || r.Acknowledged < 5*40 || r.Unanswered > 0 || r.LatencyP50MS <= 0 {
		t.Errorf("%+v", r)
	}
	if r.TxPerSec > 0 && (r.AllocsPerTx == nil || r.CPUMicrosPerTx == nil) || r.RejectedProposals == nil || r.PeakRSSMB == nil {
		t.Errorf("a metric is missing from %+v", r)
	}
	if profiles, _ := filepath.Glob(filepath.Join(o.ProfileDir, "*.pprof")); len(profiles) != 10 {
		t.Errorf("profiles: %v", profiles)
	}
}

func TestRunOnADeployedCluster(t *testing.T) {
	cluster := clustertest.Start(t, localcluster.Options{})
	if err := cluster.Stop(5); err != nil {
		t.Fatal(err)
	}
	o := brief(t)
	o.ClusterFile, o.Rate = cluster.File(), 50
	r, err := Run(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	if !r.LedgersAgree || r.Crashed != 1 || r.Acknowledged != 51 {
		t.Errorf("%+v", r)
	}
	cluster.Kill(4)
	if _, err := Run(t.Context(), o); err == nil || !strings.Contains(err.Error(), "only 4 of 6") {
		t.Errorf("without a quorum: %v", err)
	}
}

func TestAReplicasExitEndsTheRun(t *testing.T) {
	o := brief(t)
	o.Byzantine, o.Misbehave = 1, "sulk"
	if _, err := Run(t.Context(), o); err == nil || !strings.Contains(err.Error(), "replica 5 ended") || !strings.Contains(err.Error(), "sulk") {
		t.Errorf("got %v", err)
	}
}

// cancelOn cancels a run at a line of its progress.
type cancelOn struct {
	word   string
	cancel func()
}

func (c cancelOn) Write(line []byte) (int, error) {
	if strings.HasPrefix(string(line), c.word) {
		c.cancel()
	}
	return len(line), nil
}

func TestInterruptCleansUp(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	o := brief(t)
	o.Duration, o.Progress = time.Hour, cancelOn{"loading", cancel}
	if _, err := Run(ctx, o); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
