package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/backup"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/localcluster/clustertest"
)

func (c *cluster) command(args ...string) *exec.Cmd {
	cmd := exec.CommandContext(c.t.Context(), clustertest.Binary(c.t), append(args, "--json")...)
	cmd.Stderr = new(bytes.Buffer)
	return cmd
}

// backupCommand runs mib backup, verify or restore, which all describe the backup.
func (c *cluster) backupCommand(args ...string) (backup.Result, error) {
	c.t.Helper()
	cmd := c.command(args...)
	out, err := cmd.Output()
	if err != nil {
		return backup.Result{}, fmt.Errorf("%w: %s", err, cmd.Stderr)
	}
	return decode[backup.Result](c.t, out), nil
}

func (c *cluster) backUp(dir string, flags ...string) (backup.Result, error) {
	return c.backupCommand(append([]string{"backup", "--cluster", c.File(), "--to", dir}, flags...)...)
}

func (c *cluster) restore(dir string, replicas ...int) {
	c.t.Helper()
	for _, i := range replicas {
		check(c.t, os.RemoveAll(c.dataDir(i)))
		_, err := c.backupCommand("restore", "--from", dir, "--dir", c.ReplicaDir(i))
		check(c.t, err)
	}
}

func expectFailure(t *testing.T, err error, words ...string) {
	t.Helper()
	expectWords(t, fmt.Sprint(err), append(words, "exit status 1")...)
}

func TestWhatSurvivesWhenEveryDiskIsLost(t *testing.T) {
	c, all := newCluster(t, setup.Options{Protocol: "beat", N: 4}), first(4)
	older, newer := filepath.Join(t.TempDir(), "older"), t.TempDir()
	c.start(all)
	c.commitFresh(all, 2)
	c.awaitQuiet(all)
	_, err := c.backUp(older)
	check(t, err)
	c.commitFresh(all, 1)
	c.awaitQuiet(all)
	kept := c.answers()
	if r, err := c.backUp(older); err != nil || r.AddedTxs != 20 || r.Committed != uint64(len(kept)) {
		t.Fatalf("%+v, %v", r, err)
	}
	_, err = c.backupCommand("restore", "--from", older, "--dir", c.ReplicaDir(0))
	expectFailure(t, err, "in use")

	// A second backup follows the cluster, and so holds what the first does not.
	following := c.command("backup", "--cluster", c.File(), "--to", newer, "--follow")
	check(t, following.Start())
	sdk, err := client.Open(c.File(), client.Options{})
	check(t, err)
	defer sdk.Close()
	lost, err := sdk.Submit(t.Context(), []byte("lost"))
	check(t, err)
	await(t, "the backup has followed", func() bool { m, _ := backup.ReadManifest(newer); return m.Committed > lost.Index })
	check(t, errors.Join(following.Process.Signal(syscall.SIGTERM), following.Wait()))
	_, err = c.backupCommand("verify", "--backup", newer)
	check(t, err)

	c.Kill(all...)
	c.restore(older, all...)
	c.start(all)
	for tx := range kept { // still a duplicate, in its old place
		check(t, c.post(t.Context(), 1, "", []string{tx}))
	}
	c.commit(all[:1], func() []string { return []string{"usurper"} })
	c.commit(all[:1], func() []string { return []string{"lost"} })
	c.expectExactLog(all)
	if answers := c.answers(); answers["usurper"].Index != lost.Index || answers["lost"].Index != lost.Index+1 {
		t.Errorf("the lost index %d: %+v, %+v", lost.Index, answers["usurper"], answers["lost"])
	}
	// The old receipt still verifies, for an index that now holds something else.
	check(t, lost.Verify(sdk.Cluster()))

	m, err := backup.ReadManifest(newer)
	check(t, err)
	for c.awaitQuiet(all) <= m.Height {
		c.commitFresh(all, 1)
	}
	_, err = c.backUp(newer)
	expectFailure(t, err, "restored from an older backup")
	_, err = c.backUp(older)
	check(t, err)
}

func TestPruningIsNamedAndALateBackupRestoresAReplica(t *testing.T) {
	o := setup.Options{Protocol: "beat", N: 4, RetainMB: 1, Overlap: 2, MaxBatchTxs: 2, DuplicateWindow: 17}
	c, all, early, late := newCluster(t, o), first(4), t.TempDir(), t.TempDir()
	c.start(all)
	c.commit(all[:1], func() []string { return c.fresh(1, 8) })
	c.awaitQuiet(all)
	_, err := c.backUp(early)
	check(t, err)
	await(t, "all have pruned", func() bool {
		c.commit(all, func() []string { return c.fresh(1, 40<<10) })
		return !slices.ContainsFunc(all, func(i int) bool { return c.status(i).FirstIndex < 2 })
	})
	c.awaitQuiet(all)
	_, err = c.backUp(early)
	expectFailure(t, err, "gap", "log indexes 1 to ")
	_, err = c.backUp(late)
	expectFailure(t, err, "blocks 1 to ", "--skip-pruned")
	_, err = c.backUp(late, "--skip-pruned")
	check(t, err)
	c.commit(all, func() []string { return c.fresh(5, 8) })
	c.awaitQuiet(all)
	r, err := c.backUp(late)
	check(t, err)

	// The restored replica catches up, and no block is made without it.
	c.stop(3)
	c.commitFresh(all[:3], 1)
	c.restore(late, 3)
	if report, err := c.verify(3); err != nil || report.HeadHash != r.HeadHash {
		t.Fatalf("%+v, %v", report, err)
	}
	c.start(all[3:])
	c.stop(0)
	c.commitFresh(all[1:], 1)
	c.expectOneLog(all[1:], r.Committed)
}
