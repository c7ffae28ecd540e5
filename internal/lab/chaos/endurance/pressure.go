package endurance

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/byzantine"
	"github.com/mibft/mib/internal/lab/chaos/harness"
	"github.com/mibft/mib/internal/lab/load"
	"github.com/mibft/mib/internal/lab/localcluster"
)

const (
	lightRate = 17 // transactions a second: each finds the cluster idle, and none keeps step with another client
	pacedTime = 3 * time.Second

	// What one faulty replica, and one client that writes to all, may cost the others.
	mostSlowdown, leastThroughput = 2, 0.8
	mostClientSlowdown            = 1.5

	modesPerBaseline = 3
	sharedBatch      = 200
	sharedPeriod     = 100 * time.Millisecond
)

// pace is how fast a cluster is for the clients of its first five replicas.
type pace struct {
	median   time.Duration // under a light load
	txPerSec float64       // at its peak
}

func lightMedian(ctx context.Context, c *localcluster.Cluster) (time.Duration, error) {
	result, err := runLoad(ctx, c, harness.First(faulty), load.Options{Rate: lightRate, RequestTxs: 1, Warmup: time.Second / 2, Duration: pacedTime})
	if err != nil {
		return 0, err
	}
	return result.Latency.Quantile(0.5).Round(100 * time.Microsecond), nil
}

// paceBeside measures a new cluster whose last replica misbehaves in a mode, or not at all.
func (t *trial) paceBeside(ctx context.Context, mode string) (p pace, err error) {
	c, err := t.newCluster(setup.Options{RetainMB: retainMB}, "GOMAXPROCS=1")
	if err != nil {
		return p, err
	}
	defer func() {
		if c.Close(); err == nil { // each leaves a gigabyte, and a whole run has about a hundred
			err = os.RemoveAll(c.Dir())
		}
	}()
	correct := harness.First(faulty)
	if mode != "" {
		c.UseBinary(faulty, cmp.Or(t.FaultyBinary, t.Binary))
		err = c.Start(faulty, "--misbehave", mode)
	}
	if err := cmp.Or(err, c.StartAll(), c.WaitReady(ctx, correct...)); err != nil {
		return p, err
	}
	peak, err := runLoad(ctx, c, correct, load.Options{InFlight: inFlight / 2, RequestTxs: requestTxs, Warmup: pacedTime / 2, Duration: pacedTime})
	if err != nil {
		return p, err
	}
	p.txPerSec = peak.TxPerSec
	if p.median, err = lightMedian(ctx, c); err != nil {
		return p, err
	}
	_, err = harness.CheckReports(ctx, c, correct)
	return p, errors.Join(err, c.ExitError(faulty))
}

// toll is what a mode has cost the others in each round, over a healthy cluster's figures.
type toll struct{ slowdowns, shares []float64 }

// measureTolls holds each mode once against the mean of the healthy runs before and after it.
func (t *trial) measureTolls(ctx context.Context, modes []string, tolls map[string]toll) error {
	before, err := t.paceBeside(ctx, "")
	for group := range slices.Chunk(modes, modesPerBaseline) {
		runs := slices.Concat(group, []string{""})
		paces := make([]pace, len(runs))
		for i := 0; i < len(runs) && err == nil; i++ {
			paces[i], err = t.paceBeside(ctx, runs[i])
		}
		if err != nil {
			return err
		}
		after := paces[len(group)]
		usual := pace{(before.median + after.median) / 2, (before.txPerSec + after.txPerSec) / 2}
		for i, mode := range group {
			tolls[mode] = toll{
				append(tolls[mode].slowdowns, float64(paces[i].median)/float64(usual.median)),
				append(tolls[mode].shares, paces[i].txPerSec/usual.txPerSec),
			}
			t.say("%s: %v and %.0f tx/s, against %v and %.0f", mode, paces[i].median, paces[i].txPerSec, usual.median, usual.txPerSec)
		}
		before = after
	}
	return nil
}

// middle returns the median of some ratios, and prints it with their range.
func middle(ratios []float64) (float64, string) {
	m := median(ratios)
	return m, fmt.Sprintf("%.2f (%.2f to %.2f)", m, slices.Min(ratios), slices.Max(ratios))
}

func (t *trial) misbehave(ctx context.Context) (string, error) {
	modes, tolls := byzantine.Modes(), map[string]toll{}
	if t.Modes != "" {
		modes = strings.Split(t.Modes, ",")
	}
	for range t.Rounds {
		if err := t.measureTolls(ctx, modes, tolls); err != nil {
			return "", err
		}
	}
	var table strings.Builder
	var misses []error
	for _, mode := range modes {
		slowdown, latencies := middle(tolls[mode].slowdowns)
		share, peaks := middle(tolls[mode].shares)
		fmt.Fprintf(&table, "\n  %-17s median latency %s; peak %s", mode, latencies, peaks)
		if slowdown > mostSlowdown || share < leastThroughput {
			misses = append(misses, fmt.Errorf("%s costs the others too much", mode))
		}
	}
	return table.String(), errors.Join(misses...)
}

// submitTo posts the same new transactions to some replicas at once.
func submitTo(ctx context.Context, endpoints []*load.Endpoint, txs int) error {
	batch := newSource().AppendBatch(nil, 0, txs)
	var posts errgroup.Group
	for _, e := range endpoints {
		posts.Go(func() error { return e.Submit(ctx, batch, make([]load.Position, txs)) })
	}
	return posts.Wait()
}

// healthyCluster returns a running cluster and a client of each replica.
func (t *trial) healthyCluster(ctx context.Context) (*localcluster.Cluster, []*load.Endpoint, error) {
	c, err := t.newCluster(setup.Options{}, "GOMAXPROCS=1")
	if err != nil {
		return nil, nil, err
	}
	var endpoints []*load.Endpoint
	for replica := range c.Config.N {
		endpoints = append(endpoints, load.NewEndpoint(c.URL(replica), "", nil))
	}
	return c, endpoints, start(ctx, c)
}

func (t *trial) writeToAll(ctx context.Context) (string, error) {
	c, endpoints, err := t.healthyCluster(ctx)
	if err != nil {
		return "", err
	}
	usual, err := lightMedian(ctx, c)
	if err != nil {
		return "", err
	}
	var writer errgroup.Group
	writing, stop := context.WithCancel(ctx)
	writer.Go(func() error {
		for harness.Sleep(writing, sharedPeriod) == nil {
			writer.Go(func() error { return submitTo(ctx, endpoints, sharedBatch) })
		}
		return nil
	})
	median, err := lightMedian(ctx, c)
	stop()
	proposed, proposedErr := harness.Metric(ctx, c, 0, "mib_proposed_bytes_total")
	twice, twiceErr := harness.Metric(ctx, c, 0, "mib_duplicate_bytes_total")
	if err := errors.Join(err, writer.Wait(), proposedErr, twiceErr); err != nil {
		return "", err
	}
	slowdown := float64(median) / float64(usual)
	if slowdown > mostClientSlowdown {
		err = errors.New("it costs the other clients too much")
	}
	return fmt.Sprintf("the others' median is %v, %.2f of %v; %.1f %% of the proposed bytes were duplicates", median, slowdown, usual, 100*twice/proposed), err
}
