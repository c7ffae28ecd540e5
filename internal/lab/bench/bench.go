// Package bench measures a cluster through its client API: it starts replica
// processes or finds deployed ones, loads them, checks that their ledgers
// agree, and reports. It leaves no process and no folder behind.
package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"time"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/lab/load"
	"github.com/mibft/mib/internal/lab/localcluster"
)

// patience bounds each wait for a cluster: to start, to answer, to catch up.
const patience = 2 * time.Minute

// replica is a correct, live replica.
type replica struct {
	index int
	api   *load.Endpoint
	admin string // URL; "" if out of reach
}

// subject is the cluster under load.
type subject struct {
	config   *config.Cluster
	replicas []replica
	local    *localcluster.Cluster // nil if deployed
}

// Run measures once. Ledgers that disagree are a result, not an error.
func Run(ctx context.Context, o Options) (*Result, error) {
	o = o.withDefaults()
	if err := o.validate(); err != nil {
		return nil, err
	}
	if o.ProfileDir != "" {
		if err := os.MkdirAll(o.ProfileDir, 0o755); err != nil {
			return nil, fmt.Errorf("--profile-dir cannot be made: %w", err)
		}
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var s subject
	defer s.disconnect()
	if o.ClusterFile != "" {
		if err := s.connect(ctx, o); err != nil {
			return nil, err
		}
		return s.measure(ctx, o)
	}
	dir, err := os.MkdirTemp(o.Dir, "mib-bench-")
	if err != nil {
		return nil, fmt.Errorf("no folder for the replicas: %w; name a writable one with --dir", err)
	}
	defer func() {
		if s.local != nil {
			s.local.Close()
		}
		if err := os.RemoveAll(dir); err != nil {
			o.say("could not clean up: %v", err)
		}
	}()
	if err := s.start(ctx, o, dir, fail); err != nil {
		return nil, err
	}
	return s.measure(ctx, o)
}

func (s *subject) disconnect() {
	for _, r := range s.replicas {
		r.api.Close()
	}
}

func (s *subject) measure(ctx context.Context, o Options) (*Result, error) {
	shape, err := o.loadShape(s.config.Overlap, len(s.replicas))
	if err != nil {
		return nil, err
	}
	shape.Source = load.Source{Seed: rand.Uint64(), TxSize: o.TxSize, JSON: o.Events}
	o.say("loading %d replicas for %v, after %v of warm-up", min(cmp.Or(o.Entries, len(s.replicas)), len(s.replicas)), o.Duration, o.Warmup)
	acknowledged, counters, err := s.applyLoad(ctx, o, shape)
	if err != nil {
		return nil, err
	}
	if acknowledged.LastFailure != nil {
		o.say("%d requests failed and were sent again, the last with: %v", acknowledged.Failures, acknowledged.LastFailure)
	}
	if acknowledged.Acknowledged == 0 {
		return nil, errors.New("the cluster committed nothing: check with mib status that n-f replicas are up and connected")
	}
	result := s.report(o, shape, acknowledged, counters)
	if o.Rate == 0 && acknowledged.Latency.Quantile(0.5) > o.Duration/2 {
		o.say("the run was too short for its latency, so the figures are rough: raise --duration and --warmup, or lower --batch")
	}

	o.say("comparing the ledgers")
	checking, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	disagreement := checkLedgers(checking, s.replicas, acknowledged)
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	if result.LedgersAgree = disagreement == nil; !result.LedgersAgree {
		result.Disagreement = disagreement.Error()
	}
	return result, nil
}

func (s *subject) applyLoad(ctx context.Context, o Options, shape load.Options) (*load.Result, span, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var counters span
	var observers sync.WaitGroup
	after := func(delay time.Duration, observe func() error) {
		observers.Go(func() {
			select {
			case <-time.After(delay):
				if err := observe(); err != nil {
					fail(err)
				}
			case <-ctx.Done():
			}
		})
	}
	after(o.Warmup, func() (err error) { counters.before, err = readAll(ctx, s.replicas); return err })
	after(o.Warmup+o.Duration, func() (err error) { counters.after, err = readAll(ctx, s.replicas); return err })
	if o.ProfileDir != "" {
		after(o.Warmup, func() error { return saveProfiles(ctx, s.replicas, o.ProfileDir, o.Duration) })
	}

	targets := make([]load.Target, len(s.replicas))
	for i, r := range s.replicas {
		targets[i] = r.api
	}
	if o.Entries > 0 {
		targets = targets[:min(o.Entries, len(targets))]
	}
	if o.Targets != nil {
		targets = o.Targets(targets)
	}
	acknowledged, err := load.Run(ctx, targets, shape)
	if err != nil {
		fail(err)
	}
	observers.Wait()
	return acknowledged, counters, context.Cause(ctx)
}

func (s *subject) report(o Options, shape load.Options, acknowledged *load.Result, counters span) *Result {
	r := &Result{
		Protocol: s.config.Protocol.Name, N: s.config.N, F: s.config.F, Overlap: s.config.Overlap,
		Crashed: s.config.N - len(s.replicas) - o.Byzantine, Byzantine: o.Byzantine,
		Batch: o.Batch, TxSize: o.TxSize, Rate: o.Rate, InFlight: shape.InFlight, Request: shape.RequestTxs,
		Events: o.Events, Compression: s.config.Compression.String(), Seconds: o.Duration.Seconds(),

		TxPerSec:     acknowledged.TxPerSec,
		LatencyP50MS: milliseconds(acknowledged.Latency.Quantile(0.5)),
		LatencyP99MS: milliseconds(acknowledged.Latency.Quantile(0.99)),
		Acknowledged: acknowledged.Acknowledged, Unanswered: acknowledged.Unanswered, Unsent: acknowledged.Unsent,
		Refusals: acknowledged.Refusals, Failures: acknowledged.Failures,
	}
	if o.Byzantine > 0 {
		r.Misbehave = o.Misbehave
	}
	counters.explain(r)
	if s.local != nil {
		r.Procs = o.Procs
		var peak int64
		for _, correct := range s.replicas {
			peak = max(peak, s.local.PeakRSS(correct.index))
		}
		if peak > 0 {
			r.PeakRSSMB = new(float64(peak) / (1 << 20))
		}
	}
	return r
}
