package e2e

import (
	"errors"
	"net/http"
	"os"
	"slices"
	"sync"
	"testing"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/localcluster/clustertest"
)

// killUnderLoad kills replicas while each has a client, and returns what those
// clients never got an answer for.
func (c *cluster) killUnderLoad(victims []int) (unanswered []string) {
	c.t.Helper()
	before := len(c.answers())
	last := make([][]string, len(victims))
	var clients sync.WaitGroup
	for at, i := range victims {
		clients.Go(func() {
			for err := error(nil); err == nil; err = c.post(c.t.Context(), i, "", last[at]) {
				last[at] = c.fresh(20, 250)
			}
		})
	}
	func() {
		defer clients.Wait()
		defer c.Kill(victims...)
		await(c.t, "the load has run", func() bool { return len(c.answers()) >= before+4*20*len(victims) })
	}()
	return slices.Concat(last...)
}

func TestKillingOneMoreThanFOrAllLosesNothing(t *testing.T) {
	c, all := newCluster(t, setup.Options{}), first(6)
	c.start(all)
	for _, victims := range [][]int{{3}, {0, 1, 5}, all, all} {
		unanswered := c.killUnderLoad(victims)
		c.start(victims)
		c.commit(victims[:1], func() []string { return unanswered })
		c.commitFresh(all, 1)
		c.expectExactLog(all)
	}
	c.stop(all...)
	for _, i := range all {
		if report, err := c.verify(i); err != nil || report.Committed != uint64(len(c.answers())) {
			t.Errorf("replica %d: %+v, %v", i, report, err)
		}
	}
}

func TestALostDiskNeedsRejoinAndThenCatchesUp(t *testing.T) {
	c, all := newCluster(t, setup.Options{}), first(6)
	c.start(all)
	c.commitFresh(all, 3)
	c.Kill(5)
	check(t, os.RemoveAll(c.dataDir(5)))
	c.commitFresh(all[:5], 3*c.Config.Overlap)

	check(t, c.Start(5))
	c.awaitFailure(5, c.dataDir(5), "--rejoin")
	c.start([]int{5}, "--rejoin")
	c.expectOneLog(all, 0)
	if metrics(t, c.AdminURL(5))["mib_fetched_blocks_total"] == 0 {
		t.Error("it has the log without having fetched a block")
	}
	// From here on, no block is made without it, and it needs no flag.
	c.stop(0, 5)
	c.start([]int{5})
	c.commitFresh(all[1:], 2)
	c.expectOneLog(all[1:], 0)
}

func expectRefusal(t *testing.T, err error, status int, words ...string) (code string) {
	t.Helper()
	r, ok := errors.AsType[*refusal](err)
	if !ok || r.status != status {
		t.Fatalf("got %v, want status %d", err, status)
	}
	expectWords(t, r.body.Error, words...)
	return r.body.Code
}

func TestAmongReleasedPeersACopiedFolderIsTheRemedy(t *testing.T) {
	c, all := newCluster(t, setup.Options{RetainMB: 1}), first(6)
	for _, i := range all[:5] {
		c.UseBinary(i, clustertest.Released(t))
	}
	c.start(all[:5])
	await(t, "all have pruned", func() bool {
		c.commit(all[:5], func() []string { return c.fresh(1, 40<<10) })
		return !slices.ContainsFunc(all[:5], func(i int) bool { return c.status(i).FirstIndex == 0 })
	})
	for _, route := range []string{"/v1/log?from=0", "/v1/blocks/1/body"} {
		_, err := call(t.Context(), c.URL(0)+route, nil)
		if code := expectRefusal(t, err, http.StatusNotFound, "retains the log from index", "retain_mb"); code != types.CodePruned {
			t.Errorf("%s: code %q", route, code)
		}
	}

	c.awaitQuiet(all[:5])
	c.start([]int{5})
	await(t, "the laggard knows that it is stranded", func() bool { return c.status(5).Stranded })
	_, err := call(t.Context(), c.AdminURL(5)+"/readyz", nil)
	expectRefusal(t, err, http.StatusServiceUnavailable, "--rejoin")
	c.stop(4, 5)
	expectWords(t, c.Log(5), "no longer retain", "--rejoin")

	check(t, os.RemoveAll(c.dataDir(5)))
	check(t, os.CopyFS(c.dataDir(5), os.DirFS(c.dataDir(4))))
	check(t, c.Start(5))
	c.awaitFailure(5, "replica 4", "--rejoin")
	c.start([]int{5}, "--rejoin")

	// The copy takes its donor's place in the quorum, and knows even pruned repeats.
	running, old, end := []int{0, 1, 2, 3, 5}, c.answers(), uint64(len(c.answers()))
	c.commitFresh(running, 1)
	for tx := range old {
		check(t, c.post(t.Context(), 5, "", []string{tx}))
	}
	c.expectOneLog(running, end)
}

func TestARetryThatOutlivesTheWindowIsRefusedEvenAfterARestart(t *testing.T) {
	const window = 200
	c, all := newCluster(t, setup.Options{Overlap: 2, MaxBatchTxs: 16, DuplicateWindow: window}), first(6)
	c.start(all)
	old, recent := c.fresh(1, 8), c.fresh(1, 8)
	check(t, c.post(t.Context(), 0, "?since=0", old))
	check(t, c.post(t.Context(), 1, "?since=0", old))
	c.commit(all, func() []string { return c.fresh(window/6+1, 8) })
	check(t, c.post(t.Context(), 2, "", recent))
	c.expectExactLog(all)
	for range 2 {
		expectRefusal(t, c.post(t.Context(), 2, "?since=0", old), http.StatusConflict, "duplicate window")
		check(t, c.post(t.Context(), 2, "?since=0", recent))
		c.Kill(2)
		c.start([]int{2})
	}
	c.commitFresh(all, 1)
	c.expectExactLog(all)
}
