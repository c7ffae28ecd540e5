package pipeline

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/ledger/block"
)

// patience bounds every wait. It is long because machines are shared.
const patience = 2 * time.Minute

// cluster is four replicas in this process, on real QUIC and Pebble.
type cluster struct {
	t        *testing.T
	ctx      context.Context
	dir      string
	replicas [4]*Replica
}

func newCluster(t *testing.T) *cluster {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	c := &cluster{t: t, ctx: ctx, dir: t.TempDir()}
	port, err := setup.FreeBasePort(len(c.replicas))
	if err != nil {
		t.Fatal(err)
	}
	_, err = setup.Init(setup.Options{
		Dir: c.dir, Protocol: "beat", N: len(c.replicas), BasePort: port, Overlap: 2, MaxBatchTxs: 256, DuplicateWindow: 4096, MemoryMB: 130,
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.close)
	return c
}

func (c *cluster) config(i int) Config {
	c.t.Helper()
	replica, err := config.LoadReplica(setup.ReplicaDir(c.dir, i))
	if err != nil {
		c.t.Fatal(err)
	}
	return Config{Replica: replica}
}

// start returns the first of the replicas that it starts.
func (c *cluster) start(replicas ...int) *Replica {
	c.t.Helper()
	for _, i := range replicas {
		var err error
		if c.replicas[i], err = Start(c.config(i)); err != nil {
			c.t.Fatal(err)
		}
	}
	return c.replicas[replicas[0]]
}

func (c *cluster) close() {
	for i, r := range c.replicas {
		if r == nil {
			continue
		}
		if err := r.Close(); err != nil {
			c.t.Errorf("replica %d: %v", i, err)
		}
	}
}

func (c *cluster) await(what string, condition func() bool) {
	c.t.Helper()
	for !condition() {
		select {
		case <-c.ctx.Done():
			c.t.Fatalf("gave up waiting until %s", what)
		case <-time.After(5 * time.Millisecond):
		}
	}
}

func batchOf(txs ...string) (batch []byte) {
	for _, tx := range txs {
		batch = block.AppendTx(batch, []byte(tx))
	}
	return batch
}

func numbered(prefix string, count int) (txs []string) {
	for i := range count {
		txs = append(txs, fmt.Sprint(prefix, i))
	}
	return txs
}

func submit(ctx context.Context, r *Replica, batch []byte, o SubmitOptions) ([]block.ID, []Position, error) {
	s, err := r.Reserve(len(batch))
	if err != nil {
		return nil, nil, err
	}
	copy(s.Body(), batch)
	return s.Submit(ctx, o)
}

func (c *cluster) commit(r *Replica, txs ...string) []Position {
	c.t.Helper()
	_, positions, err := submit(c.ctx, r, batchOf(txs...), SubmitOptions{})
	if err != nil {
		c.t.Fatal(err)
	}
	return positions
}

func (c *cluster) expectNoRoomHeld(r *Replica) {
	c.t.Helper()
	c.await("the mempool is empty", func() bool {
		s := r.Stats()
		r.mu.Lock()
		defer r.mu.Unlock()
		return s.MempoolBytes == 0 && s.MempoolTxs == 0 && len(r.waiters) == 0
	})
}
