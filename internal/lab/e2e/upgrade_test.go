package e2e

import (
	"bytes"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/localcluster"
	"github.com/mibft/mib/internal/lab/localcluster/clustertest"
)

func adopt(t *testing.T, c *localcluster.Cluster) *cluster {
	return &cluster{Cluster: c, t: t, acknowledged: map[string]types.Result{}}
}

// run runs a command of one mib or the other, which must succeed.
func run(t *testing.T, binary string, args ...string) string {
	t.Helper()
	var complaint bytes.Buffer
	cmd := exec.CommandContext(t.Context(), binary, args...)
	cmd.Stderr, cmd.Env = &complaint, append(os.Environ(), "MIB_TOKEN=", "GORACE=atexit_sleep_ms=0")
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", binary, args, err, &complaint)
	}
	return string(out)
}

// keepLoaded runs clients that retry at the next replica until they are answered.
// They have no request open once stop has returned.
func (c *cluster) keepLoaded(clients int) (stop func()) {
	ctx, cancel := context.WithCancel(c.t.Context())
	var running sync.WaitGroup
	for at := range clients {
		running.Go(func() {
			for round := 0; ctx.Err() == nil; round++ {
				// Now and then a batch is large enough for segment files.
				txs := c.fresh(10, []int{250, 250, 250, 8 << 10}[round%4])
				for answered := false; !answered && c.t.Context().Err() == nil; time.Sleep(20 * time.Millisecond) {
					at++
					answered = c.post(c.t.Context(), at%c.Config.N, "", txs) == nil
				}
			}
		})
	}
	c.t.Cleanup(running.Wait)
	return func() { cancel(); running.Wait() }
}

// awaitLoad waits for the clients to commit some more.
func (c *cluster) awaitLoad() {
	c.t.Helper()
	want := len(c.answers()) + 10*c.Config.N
	await(c.t, "the load has gone on", func() bool { return len(c.answers()) >= want })
}

func TestTheReleaseUpgradesUnderLoad(t *testing.T) {
	released, current := clustertest.NewReleased(t, 6, "--duplicate-window", "131072"), clustertest.Binary(t)
	c, all := adopt(t, released), first(6)
	c.start(all)
	stop := c.keepLoaded(3)
	c.awaitLoad()
	for i := range all {
		// One goes down as in a crash, so that its successor finds open epochs in the journal.
		if i == 1 {
			c.Kill(i)
		} else {
			c.stop(i)
		}
		// Meanwhile no block is made without each of the others, old and new.
		c.awaitLoad()
		c.UseBinary(i, current)
		c.start(all[i : i+1])
		clustertest.WaitReady(t, c.Cluster, i)
		c.awaitLoad()
		c.expectAccused(all)
	}
	stop()
	c.expectExactLog(all)
	for _, i := range all {
		if log := c.Log(i); strings.Contains(log, "a peer is faulty") || strings.Contains(log, "level=ERROR") {
			t.Errorf("replica %d complains:\n%s", i, log)
		}
		if c.status(i).Version == "" {
			t.Errorf("replica %d still runs the release", i)
		}
	}
	expectClientCommands(t, clustertest.Released(t), c.Cluster)
	c.stop(all...)
	for _, i := range all {
		if report, err := c.verify(i); err != nil || report.Committed != uint64(len(c.answers())+1) {
			t.Errorf("replica %d: %+v, %v", i, report, err)
		}
	}
}

func TestTheReleasedClientUsesANewCluster(t *testing.T) {
	released, current := clustertest.Released(t), clustertest.Binary(t)
	port, err := setup.FreeBasePort(setup.DefaultN)
	check(t, err)
	dir := filepath.Join(t.TempDir(), "cluster")
	run(t, current, "init", "--dir", dir, "--base-port", strconv.Itoa(port))
	c := clustertest.Open(t, localcluster.Options{Setup: setup.Options{Dir: dir}})
	check(t, c.StartAll())
	clustertest.WaitReady(t, c)
	expectClientCommands(t, released, c)
}

// expectClientCommands commits one transaction with a mib, and reads it back in every way.
func expectClientCommands(t *testing.T, binary string, c *localcluster.Cluster) {
	t.Helper()
	const tx = "from the command line"
	common := []string{"--cluster", c.File(), "--timeout", clustertest.Patience.String()}
	mib := func(args ...string) string { return run(t, binary, slices.Concat(args, common)...) }
	submitted := mib("submit", "--json", tx)
	index := strconv.FormatUint(decode[types.Receipt](t, []byte(submitted)).Index, 10)
	saved := filepath.Join(t.TempDir(), "receipts.json")
	check(t, os.WriteFile(saved, []byte(submitted+mib("receipt", "--json", index)), 0o600))
	mib("receipt", "--check", saved, "--tx", tx)
	run(t, clustertest.Binary(t), "receipt", "--cluster", c.File(), "--check", saved, "--tx", tx)
	expectWords(t, mib("log", "--from", index, "--limit", "1", "--follow"), index+"\t"+tx)
	if status := decode[struct{ Answered int }](t, []byte(mib("status", "--json"))); status.Answered != c.Config.N {
		t.Errorf("%d replicas answer mib status", status.Answered)
	}
}
