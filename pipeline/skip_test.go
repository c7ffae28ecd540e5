package pipeline

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/mibft/mib/ledger/block"
)

// logBook is a log that a test can read while it is written.
type logBook struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *logBook) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(line)
}

func (b *logBook) says(words string) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return strings.Contains(b.text.String(), words)
}

func (c *cluster) startRetaining(i, megabytes int) (*Replica, *logBook) {
	c.t.Helper()
	cfg, book := c.config(i), &logBook{}
	cfg.Replica.RetainMB, cfg.Logger = megabytes, slog.New(slog.NewTextHandler(book, nil))
	var err error
	c.replicas[i], err = Start(cfg)
	check(c.t, err)
	return c.replicas[i], book
}

// outgrow commits more than the duplicate window, and goes on until replicas have pruned most of it.
// It returns the log.
func (c *cluster) outgrow(pruning ...int) (txs []string) {
	keeps := func(i int) bool { return c.replicas[i].Ledger().State().FirstIndex < 3000 }
	for len(txs) < 5000 || slices.ContainsFunc(pruning, keeps) {
		batch := numbered(fmt.Sprintf("%0400d-", len(txs)), 1000)
		for i, at := range c.commit(c.replicas[1], batch...) {
			txs = append(txs, make([]string, max(int(at.Index)+1-len(txs), 0))...) // control records stay empty
			txs[at.Index] = batch[i]
		}
	}
	return txs
}

func (c *cluster) awaitReady(r *Replica, committed int) {
	c.t.Helper()
	c.await("the laggard is ready", func() bool { s := r.Stats(); return s.Unready == "" && s.Committed == uint64(committed) })
}

func TestBelowTheRetainedRangeAReplicaStartsFromACheckpoint(t *testing.T) {
	for _, retain := range []int{1, 0} {
		t.Run(fmt.Sprint("retain_mb=", retain), func(t *testing.T) {
			c := newCluster(t)
			for i := range 3 {
				c.startRetaining(i, 1)
			}
			txs := c.outgrow(0, 1, 2)
			laggard, log := c.startRetaining(3, retain)
			c.awaitReady(laggard, len(txs))
			if s := laggard.Stats().Sync; s.Checkpoints != 1 || s.SkippedBlocks == 0 || !log.says("skipped blocks") || log.says("ERROR") {
				t.Errorf("%+v\n%s", s, &log.text)
			}
			if first, peers := laggard.Ledger().State().FirstIndex, c.replicas[0].Ledger().State().FirstIndex; retain == 0 && first > peers+768 {
				t.Errorf("it has bodies from index %d, and its peers from %d", first, peers)
			}

			// From here on no block is made without it, and its window comes from its own disk.
			check(t, errors.Join(c.replicas[0].Close(), laggard.Close()))
			laggard, _ = c.startRetaining(3, retain)
			oldest := txs[len(txs)-4096]
			want, _, err := c.replicas[1].Find(c.ctx, block.TxID([]byte(oldest)))
			check(t, err)
			if got := c.commit(laggard, oldest, "new"); got[0] != want || got[1].Index != uint64(len(txs)) {
				t.Errorf("a repeat of %+v and a new transaction are at %+v", want, got)
			}
		})
	}
}

func TestOneArchiveIsEnoughToCatchUp(t *testing.T) {
	c := newCluster(t)
	for i, retain := range []int{0, 1, 1} {
		c.startRetaining(i, retain)
	}
	txs := c.outgrow(1, 2)
	laggard, log := c.startRetaining(3, 0)
	c.awaitReady(laggard, len(txs))
	if state := laggard.Ledger().State(); state.FirstIndex != 0 || log.says("no longer retain") {
		t.Errorf("it has the log from index %d\n%s", state.FirstIndex, &log.text)
	}
}

func TestAnOldCopyOfTheOwnFolderIsReported(t *testing.T) {
	c := newCluster(t)
	dir, backup := c.config(3).Replica.DataDir, t.TempDir()
	check(t, os.CopyFS(backup, os.DirFS(dir)))
	c.start(1, 2, 3) // so that each block needs replica 3
	for i := range 3 {
		c.commit(c.replicas[3], fmt.Sprint("tx", i))
	}
	c.await("the blocks are stable", func() bool { return c.replicas[1].Stats().Stable >= 3 })

	check(t, c.replicas[3].Close())
	r, log := c.startRetaining(3, 0)
	if c.commit(r, "after a restart"); r.Stats().Sync.RolledBack {
		t.Fatalf("a restart passes for a rollback\n%s", &log.text)
	}
	c.await("the blocks are stable", func() bool { return c.replicas[1].Stats().Stable >= r.Stats().Height })
	check(t, errors.Join(r.Close(), os.RemoveAll(dir), os.CopyFS(dir, os.DirFS(backup))))
	r, log = c.startRetaining(3, 0)
	c.await("it says that it was rolled back", func() bool { return log.says("rolled back") && r.Stats().Sync.RolledBack })
	c.awaitReady(r, 4)
	c.commit(r, "after the rollback")
}
