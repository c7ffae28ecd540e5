// Package endurance runs real clusters through long trials: memory under hostile
// conditions, catch-up past a lying peer, and restarts on a long ledger.
//
// Each scenario also checks that its condition was really there, so that none
// can pass by doing nothing.
package endurance

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/localcluster"
)

// patience bounds every wait. It is long because machines are shared.
const patience = 5 * time.Minute

// Options apply to every scenario.
type Options struct {
	Binary, Dir  string
	Duration     time.Duration // of a memory scenario
	Rate         int           // transactions a second beside a faulty peer
	LimitMB      int           // the most that a correct replica may have resident
	Epochs       int           // that a laggard misses
	Window       int           // of the checkpoint scenario; 0 for the default
	Modes        string        // for the misbehave scenario, with commas; all if empty
	Rounds       int           // of that scenario, of which it takes medians
	FaultyBinary string        // of the replica that misbehaves there, if not Binary
	Progress     io.Writer
}

// Check names the first option that is out of range.
func (o *Options) Check() error {
	switch {
	case o.Duration < 3*time.Second || o.Duration > 24*time.Hour:
		return errors.New("--duration must be from 3s to 24h")
	case o.Rate < 1 || o.Rate > 1_000_000:
		return errors.New("--rate must be from 1 to 1000000")
	case o.LimitMB < 1:
		return errors.New("--limit-mb must be at least 1")
	case o.Epochs < 1 || o.Epochs > 100_000:
		return errors.New("--epochs must be from 1 to 100000")
	case o.Rounds < 1 || o.Rounds > 100:
		return errors.New("--rounds must be from 1 to 100")
	}
	return nil
}

// Scenario is one trial, on a cluster of its own.
type Scenario struct {
	Name, About string
	run         func(*trial, context.Context) (string, error)
}

// Scenarios lists all trials.
var Scenarios = []Scenario{
	{"dead-peer", "memory with one replica killed", (*trial).deadPeer},
	{"deaf-peer", "memory with a peer that stays connected and never reads", (*trial).deafPeer},
	{"flooding-peer", "memory with a peer that floods", (*trial).floodingPeer},
	{"junk-witnesses", "memory with a peer that shows large shards under made-up roots", (*trial).junkWitnesses},
	{"misbehave", "latency and throughput beside each way to misbehave, over a healthy cluster's", (*trial).misbehave},
	{"write-to-all", "latency beside a client that writes to every replica", (*trial).writeToAll},
	{"outage", "recovery after two replicas were stopped for 30 s", (*trial).outage},
	{"overload", "memory with clients at ten times capacity", (*trial).overload},
	{"small-profile", "memory of 16 saturated replicas with the small profile and one CPU each", (*trial).smallProfile},
	{"false-height", "catch-up past a peer that lies about its height", catchUpPast("false-height")},
	{"forge-blocks", "catch-up past a peer that serves forged blocks", catchUpPast("forge-blocks")},
	{"stall-blocks", "catch-up past a peer that never serves blocks", catchUpPast("stall-blocks")},
	{"checkpoint", "an empty replica's return to a busy cluster that has pruned", (*trial).checkpoint},
	{"restart", "restart time on a ledger, and on one ten times as long", (*trial).restart},
}

type trial struct {
	Options
	name     string
	clusters []*localcluster.Cluster
}

// Run returns the scenario's figures, also when they fail it. It leaves no
// process behind, and its folders only after a failure.
func (s Scenario) Run(ctx context.Context, o Options) (figures string, err error) {
	t := &trial{Options: o, name: s.Name}
	figures, err = s.run(t, ctx)
	for _, c := range t.clusters {
		c.Close()
		if err == nil {
			err = os.RemoveAll(c.Dir())
		}
	}
	return figures, err
}

func (t *trial) newCluster(o setup.Options, env ...string) (*localcluster.Cluster, error) {
	o.Dir = filepath.Join(t.Dir, fmt.Sprint(t.name, "-", len(t.clusters)))
	o.N = cmp.Or(o.N, setup.DefaultN)
	c, err := localcluster.Init(localcluster.Options{Binary: t.Binary, Setup: o, Env: env})
	if err == nil {
		t.clusters = append(t.clusters, c)
	}
	return c, err
}

// start runs all replicas, the last with the given flags.
func start(ctx context.Context, c *localcluster.Cluster, lastFlags ...string) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if err := errors.Join(c.Start(c.Config.N-1, lastFlags...), c.StartAll()); err != nil {
		return err
	}
	return c.WaitReady(ctx)
}

func (t *trial) say(format string, args ...any) {
	_, _ = fmt.Fprintf(t.Progress, t.name+": "+format+"\n", args...)
}
