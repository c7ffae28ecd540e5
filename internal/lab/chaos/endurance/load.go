package endurance

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/mibft/mib/internal/lab/load"
	"github.com/mibft/mib/internal/lab/localcluster"
)

const (
	txSize     = 250
	requestTxs = 1000
	// inFlight, at each replica, saturates a cluster.
	inFlight = 16 * requestTxs
	peakTime = 10 * time.Second
)

func newSource() load.Source { return load.Source{Seed: rand.Uint64(), TxSize: txSize} }

// runLoad loads the replicas. Every transaction sent must commit.
func runLoad(ctx context.Context, c *localcluster.Cluster, replicas []int, o load.Options) (*load.Result, error) {
	var targets []load.Target
	for _, replica := range replicas {
		endpoint := load.NewEndpoint(c.URL(replica), "", nil)
		defer endpoint.Close()
		targets = append(targets, endpoint)
	}
	o.Source, o.Patience = newSource(), patience
	result, err := load.Run(ctx, targets, o)
	if err == nil && (result.Acknowledged == 0 || result.Unanswered > 0 || result.RepeatedIndexes > 0) {
		err = fmt.Errorf("%d transactions were acknowledged, %d of them at a taken index, and %d were not",
			result.Acknowledged, result.RepeatedIndexes, result.Unanswered)
	}
	return result, err
}

// drive loads the replicas at a rate, or without one as hard as they allow, and
// returns the rate at which they committed.
func drive(ctx context.Context, c *localcluster.Cluster, replicas []int, rate float64, duration time.Duration) (float64, error) {
	began := time.Now()
	result, err := runLoad(ctx, c, replicas, load.Options{Rate: rate, InFlight: inFlight, RequestTxs: requestTxs, Duration: duration})
	if err != nil {
		return 0, err
	}
	return float64(result.Acknowledged) / time.Since(began).Seconds(), nil
}

func (t *trial) measurePeak(ctx context.Context, c *localcluster.Cluster, replicas []int) (float64, error) {
	peak, err := drive(ctx, c, replicas, 0, min(peakTime, t.Duration))
	if err == nil {
		t.say("the peak is %.0f tx/s", peak)
	}
	return peak, err
}
