package client_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/mibft/mib"
	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
)

const replicaCount = 6

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A realCluster is six replicas in this process, on QUIC and Pebble.
type realCluster struct {
	dir, file string
	replicas  [replicaCount]*mib.Replica
}

func newRealCluster() *realCluster {
	c := &realCluster{dir: must(os.MkdirTemp("", "mib-client-"))}
	c.file = filepath.Join(c.dir, config.ClusterFile)
	must(setup.Init(setup.Options{Dir: c.dir, BasePort: must(setup.FreeBasePort(replicaCount)), Profile: "small"}))
	for i := range c.replicas {
		c.start(i)
	}
	return c
}

func (c *realCluster) start(i int) {
	c.replicas[i] = must(mib.Start(setup.ReplicaDir(c.dir, i), mib.Options{Logger: slog.New(slog.DiscardHandler)}))
}

func (c *realCluster) stop() {
	for _, replica := range c.replicas {
		must(0, replica.Close())
	}
	must(0, os.RemoveAll(c.dir))
}

func startCluster() (clusterFile string, stop func()) {
	c := newRealCluster()
	return c.file, c.stop
}

func connect(t *testing.T) (*realCluster, *client.Client, context.Context) {
	cluster := newRealCluster()
	t.Cleanup(cluster.stop)
	c := must(client.Open(cluster.file, client.Options{}))
	t.Cleanup(c.Close)
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	return cluster, c, ctx
}

func TestARollingRestartLosesAndRepeatsNothing(t *testing.T) {
	cluster, c, ctx := connect(t)
	const perRound, total = 40, 40 * replicaCount
	var followed []client.Entry
	var following sync.WaitGroup
	following.Go(func() {
		for entry, err := range c.Follow(ctx, 0) {
			if followed = append(followed, entry); err != nil || len(followed) == total {
				return
			}
		}
	})
	receipts := make([]client.Receipt, total)
	failures := make([]error, total)
	for round := range replicaCount {
		var submitting sync.WaitGroup
		for i := round * perRound; i < (round+1)*perRound; i++ {
			submitting.Go(func() { receipts[i], failures[i] = c.Submit(ctx, fmt.Append(nil, "tx", i)) })
		}
		must(0, cluster.replicas[round].Close())
		submitting.Wait()
		cluster.start(round)
	}
	following.Wait()
	if err := errors.Join(failures...); err != nil || len(followed) != total {
		t.Fatalf("followed %d of %d: %v", len(followed), total, err)
	}
	for i, r := range receipts {
		if r.Index >= total || string(followed[r.Index].Tx) != fmt.Sprint("tx", i) {
			t.Fatalf("tx%d is not at index %d", i, r.Index)
		}
	}
	if length, err := c.Length(ctx); err != nil || length != total {
		t.Fatalf("the log has %d transactions, %v", length, err)
	}
}

func TestABuiltReceiptEqualsAServedOne(t *testing.T) {
	cluster, c, ctx := connect(t)
	largest := bytes.Repeat([]byte{0}, client.MaxTxSize)
	built := must(c.SubmitBatch(ctx, [][]byte{{1}, {2}, {3}, largest}))[3]
	response := must(http.Get(fmt.Sprintf("%s/v1/receipt/%d?wait=true", cluster.replicas[0].URL(), built.Index)))
	served := bytes.TrimSpace(must(io.ReadAll(response.Body)))
	must(0, response.Body.Close())

	// Replicas may hold different signatures of one header.
	parsed := must(client.ParseReceipt(served))
	built.Certificate = parsed.Certificate
	if got := must(json.Marshal(built)); !bytes.Equal(got, served) || parsed.VerifyTx(c.Cluster(), largest) != nil {
		t.Fatalf("built %s\nserved %s", got, served)
	}
}

func TestASequenceKeepsItsOrderWhenItsReplicaStops(t *testing.T) {
	cluster, c, ctx := connect(t)
	txs := make([][]byte, 300) // several proposals' worth
	for i := range txs {
		txs[i] = fmt.Appendf(make([]byte, 0, 16<<10), "tx %d", i)[:16<<10]
	}
	var submitting sync.WaitGroup
	submitting.Go(func() {
		if _, err := c.SubmitOrdered(ctx, txs); err != nil {
			t.Error(err)
		}
	})
	defer submitting.Wait()
	for entry, err := range c.Follow(ctx, 0) {
		if err != nil || !bytes.Equal(entry.Tx, txs[entry.Index]) {
			t.Fatalf("index %d holds %.8q, %v", entry.Index, entry.Tx, err)
		}
		if entry.Index == 0 {
			busiest := slices.MaxFunc(c.Status(ctx), func(a, b client.ReplicaStatus) int { return a.MempoolTxs - b.MempoolTxs })
			must(0, cluster.replicas[busiest.Replica].Close())
		}
		if int(entry.Index) == len(txs)-1 {
			break
		}
	}
	if found := must(c.Find(ctx, client.TxID(txs[7]))); found.Index != 7 || !must(c.Submit(ctx, txs[7])).Repeat {
		t.Errorf("found at %d, or not marked as a repeat", found.Index)
	}
}
