package endurance

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/chaos/harness"
	"github.com/mibft/mib/internal/lab/localcluster"
)

const (
	restarts    = 7
	longerTimes = 10
	// A start that read the whole ledger would take about longerTimes as long.
	allowedRatio = 2
)

// starts are the times, in seconds, from starting a replica until it serves.
type starts struct {
	cluster   *localcluster.Cluster
	committed uint64
	wall, cpu []float64
}

func (t *trial) restart(ctx context.Context) (string, error) {
	var short, long starts
	err := t.prepare(ctx, &short, 1)
	if err == nil {
		err = t.prepare(ctx, &long, longerTimes)
	}
	for i := 0; i < restarts && err == nil; i++ {
		err = errors.Join(short.measure(ctx), long.measure(ctx))
	}
	if err != nil {
		return "", err
	}
	ratio := median(long.cpu) / median(short.cpu)
	if ratio > allowedRatio {
		err = errors.New("restart time grows with the ledger")
	}
	return fmt.Sprintf("%v; %v; %.2f times the CPU", short, long, ratio), err
}

// prepare writes a ledger of some times a little more than the duplicate window.
func (t *trial) prepare(ctx context.Context, s *starts, times int) (err error) {
	if s.cluster, err = t.newCluster(setup.Options{}); err != nil {
		return err
	}
	count := times * (s.cluster.Config.DuplicateWindow + blocksPerWrite*prefillBlockTxs)
	t.say("writing a ledger of %d transactions", count)
	return prefill(ctx, s.cluster, 1, count)
}

func (s *starts) measure(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	began := time.Now()
	if err := s.cluster.Start(0); err != nil {
		return err
	}
	defer s.cluster.Kill(0)
	if err := s.cluster.WaitListening(ctx, 0); err != nil {
		return err
	}
	s.wall = append(s.wall, time.Since(began).Seconds())
	cpu, cpuErr := harness.Metric(ctx, s.cluster, 0, "process_cpu_seconds_total")
	status, err := harness.Status(ctx, s.cluster, 0)
	s.cpu, s.committed = append(s.cpu, cpu), status.Committed
	return errors.Join(cpuErr, err)
}

func (s starts) String() string {
	return fmt.Sprintf("%.2fs (%.2fs of CPU) with %d transactions", median(s.wall), median(s.cpu), s.committed)
}

func median(values []float64) float64 {
	sorted, n := slices.Sorted(slices.Values(values)), len(values)
	return (sorted[(n-1)/2] + sorted[n/2]) / 2
}
