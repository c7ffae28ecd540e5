// Package mibtest gives a Go test a real MiB cluster:
//
//	cluster := mibtest.Start(t, mibtest.Options{})
//
// The replicas run in the test's process, on loopback and in a temporary folder,
// with the QUIC links, cryptography and synced ledgers of any other replica.
package mibtest

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"testing"
	"time"

	"github.com/mibft/mib"
	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/protocol"
)

const (
	defaultDuplicateWindow = 1 << 17
	// patience is long because tests share their machines.
	patience = 2 * time.Minute
	// Another test may take a port between its choice and its use.
	portAttempts = 5
)

// Options describe a cluster. The zero value is the six mib5 replicas of "mib init".
type Options struct {
	// Protocol and N are those of "mib init". Protocol "beat" with N 4 is the smallest cluster.
	Protocol string
	N        int
	// DuplicateWindow defaults to 131,072, which takes little memory.
	DuplicateWindow int
	// Replica, if set, gives the options of replica i, such as its application,
	// at each of its starts. Without a Logger, warnings go to the test's output.
	Replica func(i int) mib.Options
}

// Cluster is a running cluster, which stops when its test ends. Stop and Restart
// may fail the test, so call them from the test's own goroutine.
type Cluster struct {
	t        testing.TB
	options  Options
	dir      string
	replicas []*mib.Replica
	correct  []bool
	client   *client.Client
}

// Start returns a new cluster once it can commit. It fails the test if it cannot
// start, or if a replica has failed by the end and was not passed to Stop.
func Start(t testing.TB, o Options) *Cluster {
	t.Helper()
	c := &Cluster{t: t, options: o}
	var err error
	for range portAttempts {
		c.dir = t.TempDir()
		if err = c.start(); !errors.Is(err, mib.ErrAddressInUse) {
			break
		}
	}
	c.check(err)
	t.Cleanup(func() {
		if err := c.close(); err != nil {
			t.Error("mibtest:", err)
		}
	})
	c.client, err = client.Open(c.File(), client.Options{Timeout: patience})
	c.check(err)
	t.Cleanup(c.client.Close)
	c.WaitReady()
	return c
}

func (c *Cluster) check(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal("mibtest:", err)
	}
}

func (c *Cluster) start() error {
	o := c.options
	spec, err := protocol.Lookup(cmp.Or(o.Protocol, setup.DefaultProtocol))
	if err != nil {
		return err
	}
	n := cmp.Or(o.N, max(setup.DefaultN, spec.Resilience+1))
	port, err := setup.FreeBasePort(n)
	if err != nil {
		return err
	}
	_, err = setup.Init(setup.Options{Dir: c.dir, Protocol: spec.Name, N: n, BasePort: port, DuplicateWindow: cmp.Or(o.DuplicateWindow, defaultDuplicateWindow)})
	c.replicas, c.correct = make([]*mib.Replica, n), make([]bool, n)
	for i := 0; i < n && err == nil; i++ {
		err = c.startReplica(i)
	}
	if err != nil {
		return errors.Join(err, c.close())
	}
	return nil
}

func (c *Cluster) startReplica(i int) (err error) {
	var o mib.Options
	if c.options.Replica != nil {
		o = c.options.Replica(i)
	}
	if o.Logger == nil {
		o.Logger = slog.New(slog.NewTextHandler(c.t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn})).With("replica", i)
	}
	c.correct[i] = o.Misbehave == ""
	c.replicas[i], err = mib.Start(c.Dir(i), o)
	return err
}

func (c *Cluster) close() (err error) {
	for i := range c.replicas {
		err = errors.Join(err, c.Stop(i))
	}
	return err
}

// Client returns an SDK client of the cluster, which is closed with it.
func (c *Cluster) Client() *client.Client { return c.client }

// N returns the number of replicas.
func (c *Cluster) N() int { return len(c.replicas) }

// Replica returns replica i, or nil after Stop.
func (c *Cluster) Replica(i int) *mib.Replica { return c.replicas[i] }

// File returns the path of cluster.toml, for other clients.
func (c *Cluster) File() string { return filepath.Join(c.dir, config.ClusterFile) }

// Dir returns the folder of replica i.
func (c *Cluster) Dir(i int) string { return setup.ReplicaDir(c.dir, i) }

// Stop stops replica i if it runs, and returns its failure if it had one.
func (c *Cluster) Stop(i int) error {
	r := c.replicas[i]
	if c.replicas[i] = nil; r == nil {
		return nil
	}
	return r.Close()
}

// Restart starts replica i again, after stopping it if need be. It does not wait
// for readiness, which may take other replicas.
func (c *Cluster) Restart(i int) {
	c.t.Helper()
	c.check(c.Stop(i))
	c.check(c.startReplica(i))
}

// WaitReady waits until every running replica that does not misbehave can
// commit, and fails the test if that takes two minutes.
func (c *Cluster) WaitReady() {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), patience)
	defer cancel()
	for i, r := range c.replicas {
		if r == nil || !c.correct[i] {
			continue
		}
		if err := r.WaitReady(ctx); err != nil {
			c.t.Fatalf("mibtest: replica %d: %v", i, errors.Join(err, r.Err()))
		}
	}
}
