package endurance

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/chaos/harness"
	"github.com/mibft/mib/internal/lab/localcluster"
)

const (
	laggard = faulty - 1
	// longestCatchUp bounds the load, and so the disk, of a scenario.
	longestCatchUp = 20 * time.Minute
)

// catchUpPast has one replica miss many epochs, and then lose its disk, while
// another misbehaves. The cluster goes on only because that one votes honestly.
func catchUpPast(mode string) func(*trial, context.Context) (string, error) {
	return func(t *trial, ctx context.Context) (string, error) {
		c, err := t.newCluster(setup.Options{})
		if err != nil {
			return "", err
		}
		if err := start(ctx, c, "--misbehave", mode); err != nil {
			return "", err
		}
		peak, err := t.measurePeak(ctx, c, harness.First(c.Config.N))
		if err != nil {
			return "", err
		}
		figures, err := t.lagUnderLoad(ctx, c, peak/2)
		if err != nil {
			return "", err
		}
		correct := harness.First(faulty)
		if _, err := harness.Settle(ctx, c, correct, patience); err != nil {
			return figures, err
		}
		accusations, err := harness.CheckReports(ctx, c, correct)
		if err == nil && mode == "forge-blocks" && accusations == 0 {
			err = errors.New("nobody accused the forger")
		}
		if err := errors.Join(err, c.ExitError(faulty), c.Stop(laggard)); err != nil {
			return figures, err
		}
		_, err = harness.Verify(ctx, t.Binary, c.ReplicaDir(laggard))
		return fmt.Sprintf("peak %.0f tx/s; %s; the laggard's memory peaked at %d MiB", peak, figures, c.PeakRSS(laggard)/megabyte), err
	}
}

func (t *trial) lagUnderLoad(ctx context.Context, c *localcluster.Cluster, rate float64) (string, error) {
	var loading sync.WaitGroup
	defer loading.Wait()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	loading.Go(func() {
		_, err := drive(ctx, c, harness.First(laggard), rate, longestCatchUp)
		stop(errors.Join(errors.New("the load ended first"), err))
	})
	if err := t.missEpochs(ctx, c); err != nil {
		return "", err
	}
	missed, err := t.catchUp(ctx, c)
	if err != nil {
		return "", err
	}
	c.Kill(laggard)
	if err := os.RemoveAll(filepath.Join(c.ReplicaDir(laggard), "data")); err != nil {
		return "", err
	}
	empty, err := t.catchUp(ctx, c, "--rejoin")
	return fmt.Sprintf("after missing %d epochs, %s; from empty, %s", t.Epochs, missed, empty), err
}

func (t *trial) missEpochs(ctx context.Context, c *localcluster.Cluster) error {
	c.Kill(laggard)
	left, err := harness.Status(ctx, c, 0)
	if err != nil {
		return err
	}
	t.say("replica %d is down for %d epochs", laggard, t.Epochs)
	return harness.Until(ctx, longestCatchUp, func(ctx context.Context) error {
		s, err := harness.Status(ctx, c, 0)
		if err == nil && s.Height < left.Height+uint64(t.Epochs+c.Config.Overlap) {
			err = fmt.Errorf("only %d epochs have passed", s.Height-left.Height)
		}
		return err
	})
}

// catchUp starts the laggard, and times it until it is within the open epochs.
func (t *trial) catchUp(ctx context.Context, c *localcluster.Cluster, flags ...string) (string, error) {
	before, err := harness.Status(ctx, c, 0)
	if err != nil {
		return "", err
	}
	began, ahead := time.Now(), before
	if err := c.Start(laggard, flags...); err != nil {
		return "", err
	}
	err = harness.Until(ctx, patience, func(ctx context.Context) error {
		behind, err := harness.Status(ctx, c, laggard)
		if err != nil {
			return err
		}
		if ahead, err = harness.Status(ctx, c, 0); err == nil && behind.Height+uint64(c.Config.Overlap) < ahead.Height {
			err = fmt.Errorf("the laggard is at height %d of %d", behind.Height, ahead.Height)
		}
		return err
	})
	if err != nil {
		return "", err
	}
	took := time.Since(began).Seconds()
	fetched, err := harness.Metric(ctx, c, laggard, "mib_fetched_blocks_total")
	figures := fmt.Sprintf("%.1fs to reach index %d by fetching %.0f blocks while %.0f tx/s committed",
		took, ahead.Committed, fetched, float64(ahead.Committed-before.Committed)/took)
	t.say("%s", figures)
	return figures, err
}
