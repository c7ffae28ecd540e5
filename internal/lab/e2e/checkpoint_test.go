package e2e

import (
	"net/http"
	"os"
	"slices"
	"testing"

	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/localcluster/clustertest"
)

// commitUntilPruned loads the replicas until each has pruned a log index.
func (c *cluster) commitUntilPruned(replicas []int, index uint64) {
	c.t.Helper()
	await(c.t, "all have pruned", func() bool {
		c.commit(replicas, func() []string { return c.fresh(16, 3<<10) })
		return !slices.ContainsFunc(replicas, func(i int) bool { return c.status(i).FirstIndex <= index })
	})
}

func (c *cluster) awaitCheckpoint(i int) {
	c.t.Helper()
	await(c.t, "the laggard is back", func() bool {
		s := c.status(i)
		return s.Ready && s.Checkpoints > 0 && s.Committed == uint64(len(c.answers()))
	})
}

// Replica 0 runs the released binary, and replica 1 forges ID lists.
func TestBelowTheRetainedRangeAReplicaComesBackByItself(t *testing.T) {
	const window = 500
	c, all := newCluster(t, setup.Options{RetainMB: 1, Overlap: 2, MaxBatchTxs: 16, DuplicateWindow: window}), first(6)
	c.UseBinary(0, clustertest.Released(t))
	c.start([]int{1}, "--misbehave", "forge-lists")
	c.start([]int{0, 2, 3, 4, 5})
	forgotten := c.fresh(1, 8)
	check(t, c.post(t.Context(), 5, "", forgotten))
	c.Kill(5)
	c.commitUntilPruned(all[:5], window/2)
	c.start([]int{5})
	c.awaitCheckpoint(5)
	c.awaitLog(5, "starting from a checkpoint", "skipped blocks")

	c.Kill(5)
	check(t, os.RemoveAll(c.dataDir(5)))
	c.commitUntilPruned(all[:5], window)
	c.start([]int{5}, "--rejoin")
	c.awaitCheckpoint(5)
	if m := metrics(t, c.AdminURL(5)); m["mib_checkpoints_total"] == 0 || m["mib_skipped_blocks_total"] == 0 || m["mib_rolled_back"] > 0 {
		t.Errorf("metrics: %v", m)
	}

	// It answers the window's oldest repeats as its peers did, and no block is made without it.
	c.stop(4)
	running, end := []int{0, 1, 2, 3, 5}, uint64(len(c.answers()))
	var oldest []string
	for tx, at := range c.answers() {
		if end-window <= at.Index && at.Index < end-window+16 {
			oldest = append(oldest, tx)
		}
	}
	check(t, c.post(t.Context(), 5, "", oldest))
	expectRefusal(t, c.post(t.Context(), 5, "?since=0", forgotten), http.StatusConflict, "duplicate window")
	c.commitFresh(running, 1)
	c.expectOneLog(running, end)
	c.expectAccused(running, 1)
	c.stop(5)
	if _, err := c.verify(5); err != nil {
		t.Error(err)
	}
}
