package endurance

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/chaos/harness"
	"github.com/mibft/mib/internal/lab/localcluster"
)

const (
	longestReturn = 15 * time.Second
	leastRatio    = 0.8 // of the others' throughput meanwhile
	baselineTime  = 5 * time.Second
	// The bodies that the replicas retain, for each ID of the window: 256 MiB by default.
	retainedPerID = 64
)

// checkpoint times an empty replica that comes back to a cluster which has pruned,
// has a full duplicate window and runs at half its peak.
func (t *trial) checkpoint(ctx context.Context) (string, error) {
	window := cmp.Or(t.Window, config.DefaultDuplicateWindow)
	c, err := t.newCluster(setup.Options{DuplicateWindow: window, RetainMB: max(window*retainedPerID/megabyte, 16)})
	if err != nil {
		return "", err
	}
	all, away := harness.First(c.Config.N), c.Config.N-1
	if err := errors.Join(prefill(ctx, c, c.Config.N, window), start(ctx, c)); err != nil {
		return "", err
	}
	peak, err := t.measurePeak(ctx, c, all)
	if err != nil {
		return "", err
	}
	c.Kill(away)
	if err := os.RemoveAll(filepath.Join(c.ReplicaDir(away), "data")); err != nil {
		return "", err
	}
	took, ratio, err := t.returnUnderLoad(ctx, c, away, peak/2)
	if err != nil {
		return "", err
	}
	resident := c.PeakRSS(away) / megabyte
	figures := fmt.Sprintf("peak %.0f tx/s; back in %.1fs with a window of %d IDs; the others' throughput meanwhile was %.2f of that before; "+
		"its memory peaked at %d MiB", peak, took.Seconds(), window, ratio, resident)
	if took > longestReturn || ratio < leastRatio || resident > int64(t.LimitMB) {
		return figures, fmt.Errorf("the targets are %v, %.2f and %d MiB", longestReturn, leastRatio, t.LimitMB)
	}
	if _, err := harness.Settle(ctx, c, all, patience); err != nil {
		return figures, err
	}
	if _, err := harness.CheckReports(ctx, c, all); err != nil {
		return figures, err
	}
	if err := c.Stop(away); err != nil {
		return figures, err
	}
	_, err = harness.Verify(ctx, t.Binary, c.ReplicaDir(away))
	return figures, err
}

// returnUnderLoad returns how long a replica takes to be ready and within the open
// epochs, and the others' throughput in that time over their throughput before it.
func (t *trial) returnUnderLoad(ctx context.Context, c *localcluster.Cluster, away int, rate float64) (took time.Duration, ratio float64, err error) {
	var loading sync.WaitGroup
	defer loading.Wait()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	loading.Go(func() {
		_, err := drive(ctx, c, harness.First(away), rate, longestCatchUp)
		stop(errors.Join(errors.New("the load ended first"), err))
	})
	if err := awaitPruning(ctx, c, harness.First(away)); err != nil {
		return 0, 0, err
	}
	before, _, err := throughput(ctx, c, func() error { return harness.Sleep(ctx, min(baselineTime, t.Duration)) })
	if err != nil {
		return 0, 0, err
	}
	during, took, err := throughput(ctx, c, func() error {
		if err := c.Start(away, "--rejoin"); err != nil {
			return err
		}
		return harness.Until(ctx, patience, func(ctx context.Context) error { return isBack(ctx, c, away) })
	})
	return took, during / before, err
}

func awaitPruning(ctx context.Context, c *localcluster.Cluster, replicas []int) error {
	return harness.Until(ctx, patience, func(ctx context.Context) error {
		for _, i := range replicas {
			if s, err := harness.Status(ctx, c, i); err != nil || s.FirstIndex == 0 {
				return errors.Join(fmt.Errorf("replica %d has not pruned", i), err)
			}
		}
		return nil
	})
}

// throughput returns what replica 0 commits a second while work runs, and for how long that is.
func throughput(ctx context.Context, c *localcluster.Cluster, work func() error) (rate float64, took time.Duration, err error) {
	var first, last types.Status
	if first, err = harness.Status(ctx, c, 0); err != nil {
		return 0, 0, err
	}
	began := time.Now()
	if err = work(); err == nil {
		last, err = harness.Status(ctx, c, 0)
	}
	took = time.Since(began)
	return float64(last.Committed-first.Committed) / took.Seconds(), took, err
}

func isBack(ctx context.Context, c *localcluster.Cluster, replica int) error {
	ahead, err := harness.Status(ctx, c, 0)
	if err != nil {
		return err
	}
	s, err := harness.Status(ctx, c, replica)
	if err == nil && (!s.Ready || s.Checkpoints == 0 || s.Height+uint64(c.Config.Overlap) < ahead.Height) {
		err = fmt.Errorf("replica %d is %s at height %d of %d, after %d checkpoints", replica, s.State, s.Height, ahead.Height, s.Checkpoints)
	}
	return err
}
