package endurance

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/chaos/harness"
	"github.com/mibft/mib/internal/lab/localcluster"
)

const (
	overloadFactor    = 10
	sendersPerReplica = 32
)

// offers counts requests by their answer.
type offers struct {
	accepted, refused, unknown atomic.Uint64
	lastFailure                atomic.Pointer[error]
}

func (o *offers) failed(err error) *atomic.Uint64 {
	o.lastFailure.Store(&err)
	return &o.unknown
}

func (t *trial) overload(ctx context.Context) (string, error) {
	c, err := t.fullCluster(ctx, setup.Options{}, nil)
	if err != nil {
		return "", err
	}
	all := harness.First(c.Config.N)
	peak, err := t.measurePeak(ctx, c, all)
	if err != nil {
		return "", err
	}
	before, err := harness.Settle(ctx, c, all, patience)
	if err != nil {
		return "", err
	}
	return t.watchMemory(ctx, c, all, func(ctx context.Context) (string, error) {
		var o offers
		o.send(ctx, c, overloadFactor*peak, t.Duration)
		after, err := harness.Settle(ctx, c, all, patience)
		if err != nil {
			return "", err
		}
		return o.judge(after.Committed-before.Committed, peak, t.Duration)
	})
}

// send offers transactions at a rate, and faster if the cluster proves able to
// accept over a tenth of them. It waits for no commit, so only the replicas'
// refusals hold the load back.
func (o *offers) send(ctx context.Context, c *localcluster.Cluster, rate float64, duration time.Duration) {
	source, began := newSource(), time.Now()
	var next atomic.Uint64
	var senders sync.WaitGroup
	for sender := range sendersPerReplica * c.Config.N {
		senders.Go(func() {
			for {
				first := next.Add(requestTxs) - requestTxs
				due := time.Duration(float64(first) / rate * float64(time.Second))
				for time.Since(began) < min(due, duration) && first >= overloadFactor*requestTxs*o.accepted.Load() && ctx.Err() == nil {
					time.Sleep(20 * time.Millisecond)
				}
				if time.Since(began) >= duration || ctx.Err() != nil {
					return
				}
				o.post(ctx, c.URL(sender%c.Config.N), source.AppendBatch(nil, first, requestTxs)).Add(1)
			}
		})
	}
	senders.Wait()
}

// post returns the counter of its outcome.
func (o *offers) post(ctx context.Context, url string, batch []byte) *atomic.Uint64 {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url+"/v1/txs?wait=false", bytes.NewReader(batch))
	if err != nil {
		return o.failed(err)
	}
	response, err := harness.HTTP.Do(request)
	if err != nil {
		return o.failed(err)
	}
	defer response.Body.Close()
	_, _ = io.Copy(io.Discard, response.Body) // keeps the connection
	switch response.StatusCode {
	case http.StatusAccepted:
		return &o.accepted
	case http.StatusTooManyRequests:
		return &o.refused
	}
	return o.failed(errors.New(response.Status))
}

// judge compares the answers with the log's growth; all transactions differ.
func (o *offers) judge(committed uint64, peak float64, duration time.Duration) (string, error) {
	accepted, refused, unknown := o.accepted.Load()*requestTxs, o.refused.Load()*requestTxs, o.unknown.Load()*requestTxs
	offered := float64(accepted+refused+unknown) / duration.Seconds()
	figures := fmt.Sprintf("offered %.0f tx/s and committed %.0f, after a peak of %.0f; %d accepted, %d committed, %d refused with 429, %d unanswered",
		offered, float64(committed)/duration.Seconds(), peak, accepted, committed, refused, unknown)
	if failure := o.lastFailure.Load(); failure != nil {
		figures += fmt.Sprintf(" (%v)", *failure)
	}
	switch {
	case committed < accepted || committed > accepted+unknown:
		return figures, fmt.Errorf("what committed is not what was accepted: %s", figures)
	case refused == 0:
		return figures, fmt.Errorf("the cluster was not overloaded: %s", figures)
	}
	return figures, nil
}
