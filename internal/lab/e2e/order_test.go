package e2e

import (
	"bufio"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/localcluster/clustertest"
	"github.com/mibft/mib/ledger/block"
)

func TestSixReplicasServeOneLogAndThenIdle(t *testing.T) {
	c, all := newCluster(t, setup.Options{}), first(6)
	c.start(all)
	clustertest.WaitReady(t, c.Cluster)
	if height := c.awaitQuiet(all); height != 0 {
		t.Errorf("%d blocks before any transaction", height)
	}
	c.commitFresh(all, 5)
	c.commit(all, func() []string { return append(c.fresh(300, 250), c.fresh(1, 1)...) })
	c.commit(all[:1], func() []string { return c.fresh(1, block.MaxTxSize/2) })
	c.commit(all[1:2], func() []string { return []string{strings.Repeat("x", block.MaxTxSize)} })
	c.expectExactLog(all)

	height := c.awaitQuiet(all)
	time.Sleep(time.Second) // a busy machine can only hide a block, not make one
	if later := c.awaitQuiet(all); later != height {
		t.Errorf("an idle cluster went from height %d to %d", height, later)
	}
}

func TestEveryTransactionSentToEveryReplica(t *testing.T) {
	c, all := newCluster(t, setup.Options{}), first(6)
	c.start(all)
	await(t, "all are connected", func() bool {
		connected := 0
		for _, i := range all {
			connected += c.status(i).PeersConnected
		}
		return connected == 6*5
	})
	for range 30 {
		txs := c.fresh(100, 250)
		c.commit(all, func() []string { return txs })
	}
	c.expectExactLog(all)
	m := metrics(t, c.AdminURL(0))
	duplicate, proposed := m["mib_duplicate_bytes_total"], m["mib_proposed_bytes_total"]
	t.Logf("%.0f of %.0f proposed bytes were duplicates", duplicate, proposed)
	if proposed == 0 || duplicate > proposed/10 {
		t.Error("that is more than a tenth")
	}
}

func TestOneReplicaNeverStartedAndTheRestInAnyOrder(t *testing.T) {
	c, running := newCluster(t, setup.Options{}), []int{5, 1, 4, 0, 3}
	c.start(running[:1])
	early := c.fresh(3, 250)
	mustCall(t, c.URL(5)+"/v1/txs?wait=false", batchOf(early))
	c.start(running[1:])
	await(t, "what came before the quorum has committed", func() bool { return c.status(0).Committed == 3 })
	c.commit(running, func() []string { return early })
	c.commitFresh(running, 5)
	shared := c.fresh(100, 250)
	c.commit(running, func() []string { return shared })
	c.expectExactLog(running)
}

func TestDevOrdersHello(t *testing.T) {
	port, err := setup.FreeBasePort(6)
	check(t, err)
	dev := exec.CommandContext(t.Context(), clustertest.Binary(t), "dev", "--json", "--base-port", strconv.Itoa(port))
	dev.Env, dev.Stderr = append(os.Environ(), "TMPDIR="+t.TempDir()), t.Output()
	out, err := dev.StdoutPipe()
	check(t, err)
	check(t, dev.Start())
	defer func() {
		_ = dev.Process.Signal(syscall.SIGINT) // if it has ended already, Wait says why
		check(t, dev.Wait())
	}()
	line, err := bufio.NewReader(out).ReadBytes('\n')
	check(t, err)
	replicas := decode[struct{ Replicas []struct{ URL string } }](t, line).Replicas
	if len(replicas) != 6 {
		t.Fatalf("it printed %s", line)
	}
	result := decode[types.Result](t, mustCall(t, replicas[0].URL+"/v1/tx", []byte("hello")))
	for _, replica := range replicas {
		if e := readLog(t, replica.URL, 0, 1)[0]; string(e.Tx) != "hello" || result != (types.Result{ID: e.ID, Height: e.Height}) {
			t.Errorf("%s has %+v after the answer %+v", replica.URL, e, result)
		}
	}
}
