package e2e

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/localcluster"
	"github.com/mibft/mib/internal/lab/localcluster/clustertest"
	"github.com/mibft/mib/ledger/block"
)

// cluster is replica processes, and all that they have told their clients.
type cluster struct {
	*localcluster.Cluster
	t      *testing.T
	serial atomic.Uint64

	mu           sync.Mutex
	acknowledged map[string]types.Result
}

// newCluster starts nothing. Its default is six mib5 replicas.
func newCluster(t *testing.T, o setup.Options) *cluster {
	t.Helper()
	o.DuplicateWindow = cmp.Or(o.DuplicateWindow, 1<<17)
	return &cluster{Cluster: clustertest.New(t, localcluster.Options{Setup: o}), t: t, acknowledged: map[string]types.Result{}}
}

// first lists the replicas below count.
func first(count int) (replicas []int) {
	for i := range count {
		replicas = append(replicas, i)
	}
	return replicas
}

// start waits until the replicas serve, which they do without a quorum.
func (c *cluster) start(replicas []int, flags ...string) {
	c.t.Helper()
	for _, i := range replicas {
		check(c.t, c.Start(i, flags...))
	}
	ctx, cancel := context.WithTimeout(c.t.Context(), clustertest.Patience)
	defer cancel()
	check(c.t, c.WaitListening(ctx, replicas...))
}

func (c *cluster) stop(replicas ...int) {
	c.t.Helper()
	for _, i := range replicas {
		check(c.t, c.Stop(i))
	}
}

func (c *cluster) status(i int) types.Status {
	c.t.Helper()
	return statusAt(c.t, c.URL(i))
}

func (c *cluster) dataDir(i int) string { return filepath.Join(c.ReplicaDir(i), "data") }

// fresh makes transactions that no other call makes.
func (c *cluster) fresh(count, size int) (txs []string) {
	for range count {
		txs = append(txs, fmt.Sprintf("%0*d", size, c.serial.Add(1)))
	}
	return txs
}

// post submits and notes the answer, which must agree with any earlier one.
func (c *cluster) post(ctx context.Context, i int, query string, txs []string) error {
	text, err := call(ctx, c.URL(i)+"/v1/txs"+query, batchOf(txs))
	if err != nil {
		return err
	}
	var answer types.Results
	if err := json.Unmarshal(text, &answer); err != nil || len(answer.Results) != len(txs) {
		c.t.Errorf("replica %d answers %d transactions with %.200s", i, len(txs), text)
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for at, result := range answer.Results {
		result.Repeat = false // the one field that depends on the request
		if earlier, known := c.acknowledged[txs[at]]; known && earlier != result {
			c.t.Errorf("replica %d answers %+v after %+v", i, result, earlier)
		}
		c.acknowledged[txs[at]] = result
	}
	return nil
}

// commit sends each of the replicas what txs returns, all at once.
func (c *cluster) commit(replicas []int, txs func() []string) {
	c.t.Helper()
	errs := make([]error, len(replicas))
	var clients sync.WaitGroup
	for at, i := range replicas {
		clients.Go(func() { errs[at] = c.post(c.t.Context(), i, "", txs()) })
	}
	clients.Wait()
	check(c.t, errors.Join(errs...))
}

// commitFresh runs rounds of a few new transactions through each of the replicas.
func (c *cluster) commitFresh(replicas []int, rounds int) {
	c.t.Helper()
	for range rounds {
		c.commit(replicas, func() []string { return c.fresh(5, 250) })
	}
}

func (c *cluster) answers() map[string]types.Result {
	c.mu.Lock()
	defer c.mu.Unlock()
	return maps.Clone(c.acknowledged)
}

// expectOneLog checks that the replicas serve the same log from an index to
// the last acknowledged one, with each transaction once and where it was said to be.
func (c *cluster) expectOneLog(replicas []int, from uint64) []types.Entry {
	c.t.Helper()
	answers := c.answers()
	last := slices.MaxFunc(slices.Collect(maps.Values(answers)), func(a, b types.Result) int { return cmp.Compare(a.Index, b.Index) })
	log := readLog(c.t, c.URL(replicas[0]), from, last.Index+1)
	seen := map[string]bool{}
	for at, e := range log {
		if e.Index != from+uint64(at) || e.ID != block.TxID(e.Tx) || seen[string(e.Tx)] {
			c.t.Fatalf("entry %d is misplaced, misnamed or a repeat: index %d, %.300q", from+uint64(at), e.Index, e.Tx)
		}
		seen[string(e.Tx)] = true
	}
	for tx, want := range answers {
		if want.Index < from {
			continue
		}
		if e := log[want.Index-from]; string(e.Tx) != tx || e.Height != want.Height || e.ID != want.ID {
			c.t.Fatalf("%.300q was acknowledged as %+v, but the log has %.300q at height %d", tx, want, e.Tx, e.Height)
		}
	}
	head := c.block(replicas[0], last.Height).Hash
	for _, i := range replicas[1:] {
		if !reflect.DeepEqual(readLog(c.t, c.URL(i), from, last.Index+1), log) || c.block(i, last.Height).Hash != head {
			c.t.Fatalf("replicas %d and %d have different logs", replicas[0], i)
		}
	}
	return log
}

// expectExactLog is expectOneLog where nothing else may have been committed.
func (c *cluster) expectExactLog(replicas []int) {
	c.t.Helper()
	c.expectOneLog(replicas, 0)
	for _, i := range replicas {
		if got, want := c.status(i).Committed, len(c.answers()); got != uint64(want) {
			c.t.Fatalf("replica %d has committed %d transactions of %d", i, got, want)
		}
	}
	c.expectAccused(replicas)
}

func (c *cluster) block(i int, height uint64) types.Block {
	c.t.Helper()
	var text []byte
	await(c.t, fmt.Sprint("replica ", i, " has certified block ", height), func() bool {
		var err error
		text, err = call(c.t.Context(), fmt.Sprintf("%s/v1/blocks/%d?wait=true", c.URL(i), height), nil)
		return err == nil
	})
	return decode[types.Block](c.t, text)
}

// expectAccused checks that the replicas blame nobody but the culprits, and
// returns those whom they do blame.
func (c *cluster) expectAccused(replicas []int, culprits ...int) map[int]bool {
	c.t.Helper()
	accused := map[int]bool{}
	for _, i := range replicas {
		for _, peer := range c.status(i).Peers {
			if peer.Faults == 0 {
				continue
			}
			if accused[peer.Replica] = true; !slices.Contains(culprits, peer.Replica) {
				c.t.Fatalf("replica %d accuses the correct replica %d", i, peer.Replica)
			}
		}
	}
	return accused
}

// awaitQuiet waits until the replicas have closed every epoch, and returns the height.
func (c *cluster) awaitQuiet(replicas []int) (height uint64) {
	c.t.Helper()
	await(c.t, "all epochs are closed", func() bool {
		height = c.status(replicas[0]).Height
		return !slices.ContainsFunc(replicas, func(i int) bool {
			m := metrics(c.t, c.AdminURL(i))
			return m["mib_open_epochs"] > 0 || m["mib_stable_height"] != float64(height) || m["mib_certified_height"] != float64(height)
		})
	})
	return height
}

// awaitFailure waits for a replica to end by itself, and checks its last line.
func (c *cluster) awaitFailure(i int, words ...string) {
	c.t.Helper()
	await(c.t, fmt.Sprint("replica ", i, " has ended"), func() bool { return !c.Running(i) })
	expectWords(c.t, c.ExitError(i).Error(), append(words, "exit status 1")...)
}

func expectWords(t *testing.T, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("no %q in: %s", word, text)
		}
	}
}

// awaitLog waits, since a running replica's lines pass through a queue.
func (c *cluster) awaitLog(i int, words ...string) {
	c.t.Helper()
	for _, word := range words {
		await(c.t, fmt.Sprintf("replica %d logs %q", i, word), func() bool { return strings.Contains(c.Log(i), word) })
	}
}

// audit is what mib verify reports.
type audit struct {
	Height    uint64     `json:"height"`
	HeadHash  types.Hash `json:"head_hash"`
	Committed uint64     `json:"committed"`
}

// verify runs mib verify. Its error holds what that printed.
func (c *cluster) verify(i int) (audit, error) {
	c.t.Helper()
	out, err := exec.CommandContext(c.t.Context(), clustertest.Binary(c.t), "verify", "--json", "--dir", c.ReplicaDir(i)).Output()
	if failure, ok := errors.AsType[*exec.ExitError](err); ok {
		return audit{}, fmt.Errorf("%w: %s", err, failure.Stderr)
	}
	check(c.t, err)
	return decode[audit](c.t, out), nil
}
