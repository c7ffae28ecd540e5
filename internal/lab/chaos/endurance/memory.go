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
	megabyte = 1 << 20
	// The one setting that is not the default, so that the disk stays small.
	retainMB = 256
	samples  = 300
)

// fullCluster starts replicas whose duplicate windows are full.
func (t *trial) fullCluster(ctx context.Context, o setup.Options, env []string, lastFlags ...string) (*localcluster.Cluster, error) {
	o.RetainMB = retainMB
	c, err := t.newCluster(o, env...)
	if err != nil {
		return nil, err
	}
	t.say("filling the duplicate windows")
	if err := prefill(ctx, c, c.Config.N, c.Config.DuplicateWindow); err != nil {
		return nil, err
	}
	return c, start(ctx, c, lastFlags...)
}

// watchMemory samples the correct replicas while work runs, and holds their
// peak to the limit. They must agree afterwards, and accuse none of their own.
func (t *trial) watchMemory(ctx context.Context, c *localcluster.Cluster, correct []int, work func(context.Context) (string, error)) (string, error) {
	working, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	sampled := make(chan []series)
	go func() { sampled <- t.sample(working, stop, c, correct) }()
	figures, err := work(working)
	stop(err)
	all := <-sampled
	if err != nil {
		return "", context.Cause(working)
	}
	var peak int64
	for _, replica := range correct {
		peak = max(peak, c.PeakRSS(replica))
	}
	worst := slices.MaxFunc(all, func(a, b series) int { return int(a.third(2) - a.third(0) - b.third(2) + b.third(0)) })
	figures = fmt.Sprintf("peak %d MiB; by thirds %d, %d, %d MiB in the replica that grew most; %s",
		peak/megabyte, worst.third(0)/megabyte, worst.third(1)/megabyte, worst.third(2)/megabyte, figures)
	if peak > int64(t.LimitMB)*megabyte {
		return figures, fmt.Errorf("a replica had %d MiB resident, above the limit of %d", peak/megabyte, t.LimitMB)
	} else if peak == 0 {
		return figures, errors.New("this system does not tell a process's memory: use Linux")
	}
	if _, err := harness.Settle(ctx, c, correct, patience); err != nil {
		return figures, err
	}
	if _, err := harness.CheckReports(ctx, c, correct); err != nil {
		return figures, err
	}
	live, err := liveHeap(ctx, c, correct)
	return fmt.Sprintf("%s; %.0f MiB of heap live at the end", figures, live/megabyte), err
}

// liveHeap tells a leak from garbage: it is the most that a replica still holds
// after two collections, which also empty its buffer pools.
func liveHeap(ctx context.Context, c *localcluster.Cluster, replicas []int) (most float64, err error) {
	for _, replica := range replicas {
		for range 2 {
			if _, err := harness.Get(ctx, c.AdminURL(replica)+"/debug/pprof/heap?gc=1"); err != nil {
				return 0, err
			}
		}
		live, err := harness.Metric(ctx, c, replica, "go_memstats_heap_alloc_bytes")
		if err != nil {
			return 0, err
		}
		most = max(most, live)
	}
	return most, nil
}

// series is one replica's resident bytes over time.
type series []int64

// third is the mean of the first, second or last third.
func (s series) third(which int) (mean int64) {
	part := s[which*len(s)/3 : (which+1)*len(s)/3]
	for _, bytes := range part {
		mean += bytes / int64(len(part))
	}
	return mean
}

func (t *trial) sample(ctx context.Context, fail context.CancelCauseFunc, c *localcluster.Cluster, replicas []int) []series {
	all, began := make([]series, len(replicas)), time.Now()
	for count := 1; harness.Sleep(ctx, t.Duration/samples) == nil; count++ {
		now := make([]int64, len(replicas))
		for i, replica := range replicas {
			if err := c.ExitError(replica); err != nil {
				fail(err)
			}
			all[i] = append(all[i], c.RSS(replica))
			now[i] = all[i][count-1] / megabyte
		}
		if count%(samples/10) == 0 {
			t.say("%.0fs of %.0fs, resident MiB %v", time.Since(began).Seconds(), t.Duration.Seconds(), now)
		}
	}
	return all
}

func (t *trial) smallProfile(ctx context.Context) (string, error) {
	c, err := t.fullCluster(ctx, setup.Options{N: 16, Profile: "small"}, []string{"GOMAXPROCS=1"})
	if err != nil {
		return "", err
	}
	all := harness.First(c.Config.N)
	return t.watchMemory(ctx, c, all, func(ctx context.Context) (string, error) {
		rate, err := drive(ctx, c, all, 0, t.Duration)
		return fmt.Sprintf("%.0f tx/s", rate), err
	})
}
