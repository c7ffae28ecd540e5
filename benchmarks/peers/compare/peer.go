package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"runtime/debug"
	"time"

	"github.com/mibft/mib/benchmarks/peers/internal/comet"
	"github.com/mibft/mib/benchmarks/peers/internal/smart"
	"github.com/mibft/mib/benchmarks/peers/internal/wan"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/hugepages"
	"github.com/mibft/mib/internal/lab/load"
)

const (
	replicas = 6
	txSize   = 250
	patience = time.Minute
	peerFlag = "peer-run"
)

// peerRun is one measurement of a peer. It runs in a process of its own, so
// that no heap or goroutine outlives it.
type peerRun struct {
	Comet *comet.Settings `json:",omitempty"`
	Smart *smart.Settings `json:",omitempty"`
	N     int
	Fault wan.Fault // empty on plain loopback
	// GCPercent trades memory for speed: both peers allocate heavily.
	GCPercent  int
	Rate       float64
	InFlight   int // at each target
	RequestTxs int

	Dir              string
	Warmup, Duration time.Duration
}

type peerCluster interface {
	Targets() []load.Target
	Check(ctx context.Context, height uint64) error
}

// sample is one measurement. A figure that does not apply is 0.
type sample struct {
	TxPerSec, P50MS, P99MS float64
	EachSecond             []uint64 // transactions answered, on the long links
}

// spawn measures in a child process.
func (r peerRun) spawn(ctx context.Context, s settings, dir string) (result sample, err error) {
	r.Dir, r.Warmup, r.Duration = dir, s.warmup, s.duration
	self, err := os.Executable()
	if err != nil {
		return result, err
	}
	child := exec.CommandContext(ctx, self, "--"+peerFlag)
	child.Stderr = os.Stderr
	input, err := child.StdinPipe() // stays open until the child has exited
	if err != nil {
		return result, err
	}
	if err := json.NewEncoder(input).Encode(r); err != nil {
		return result, err
	}
	output, err := child.Output()
	if err != nil {
		return result, err
	}
	err = json.Unmarshal(output, &result)
	return result, err
}

// servePeerRun reads a peerRun and answers with its sample. It exits when its
// input closes, so it cannot outlive its parent.
func servePeerRun(ctx context.Context, in io.Reader, out io.Writer) error {
	var run peerRun
	if err := json.NewDecoder(in).Decode(&run); err != nil {
		return fmt.Errorf("reading the run: %w", err)
	}
	go func() {
		_, _ = io.Copy(io.Discard, in)
		os.Exit(1)
	}()
	result, err := run.measure(ctx)
	if err != nil {
		return err
	}
	return json.NewEncoder(out).Encode(result)
}

func (r peerRun) start(ctx context.Context, links *wan.Network) (peerCluster, error) {
	switch {
	case r.Comet != nil:
		return comet.Start(ctx, r.Dir, r.N, *r.Comet, links)
	case r.Smart != nil:
		return smart.Start(r.Dir, r.N, *r.Smart, links)
	}
	return nil, errors.New("the run names no system")
}

func (r peerRun) measure(ctx context.Context) (sample, error) {
	debug.SetGCPercent(r.GCPercent)
	if r.N > replicas {
		debug.SetMemoryLimit(int64(r.N) * config.DefaultMemoryMB << 20) // what MiB's replicas have together
	}
	hugepages.Advise(2 << 30) // as a MiB replica does for its own heap
	ctx, cancel := context.WithTimeout(ctx, r.Warmup+r.Duration+3*patience)
	defer cancel()
	t := newTrial(r.Fault, r.Warmup, r.Duration)
	cluster, err := r.start(ctx, t.links())
	if err != nil {
		return sample{}, err
	}
	result, err := load.Run(ctx, t.begin(cluster.Targets()), load.Options{
		Source: load.Source{Seed: rand.Uint64(), TxSize: txSize},
		Rate:   r.Rate, InFlight: r.InFlight, RequestTxs: r.RequestTxs,
		Warmup: r.Warmup, Duration: r.Duration, Patience: patience,
	})
	if err != nil {
		return sample{}, err
	}
	if result.Unanswered > 0 || result.RepeatedIndexes > 0 {
		return sample{}, fmt.Errorf("%d transactions were never committed, and %d share an index", result.Unanswered, result.RepeatedIndexes)
	}
	return sample{
		TxPerSec:   result.TxPerSec,
		EachSecond: t.timeline(),
		P50MS:      result.Latency.Quantile(0.5).Seconds() * 1000,
		P99MS:      result.Latency.Quantile(0.99).Seconds() * 1000,
	}, cluster.Check(ctx, result.MaxHeight)
}
