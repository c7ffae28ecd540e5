// Package localcluster runs real replica processes on this machine, for tests,
// benchmarks and fault injection.
//
// Every process that a Cluster starts is ended by Close and, on Linux, dies
// with its parent. Methods are safe for concurrent use.
package localcluster

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
)

// Options describe a cluster.
type Options struct {
	// Binary is the path of the mib executable.
	Binary string
	// Setup is what mib init gets. A BasePort of 0 picks free ports.
	Setup setup.Options
	// Env is added to the environment that every replica inherits.
	Env []string
	// Prefix, if set, gives the command that a replica runs under, such as
	// "taskset -c 0". It must exec its arguments, so that signals arrive.
	Prefix func(replica int) []string
	// Places, if set, stands in for cluster.toml. Its N and Members are enough for
	// replicas that are to join a cluster in another folder.
	Places *config.Cluster
	// Prepare, if set, may edit a replica's folder once it is written.
	Prepare func(replica int, dir string) error
}

// Cluster is a folder of replicas and the processes that run them.
type Cluster struct {
	Config *config.Cluster

	options Options
	probes  *http.Client

	mu        sync.Mutex
	processes []*process // the latest of each replica; nil before its first start
	binaries  []string
	peakRSS   []int64
	closed    bool
}

var errNoBinary = errors.New("a local cluster needs the path of the mib binary")

// Init writes the cluster's folder and starts nothing.
func Init(o Options) (*Cluster, error) {
	if o.Binary == "" {
		return nil, errNoBinary
	}
	if o.Setup.BasePort == 0 {
		port, err := setup.FreeBasePort(o.Setup.N)
		if err != nil {
			return nil, err
		}
		o.Setup.BasePort = port
	}
	if _, err := setup.Init(o.Setup); err != nil {
		return nil, err
	}
	return Open(o)
}

// Open is Init for a folder, Setup.Dir, that is already written.
func Open(o Options) (*Cluster, error) {
	if o.Binary == "" {
		return nil, errNoBinary
	}
	cfg := o.Places
	if cfg == nil {
		var err error
		if cfg, err = config.LoadCluster(filepath.Join(o.Setup.Dir, config.ClusterFile)); err != nil {
			return nil, err
		}
	}
	c := &Cluster{
		Config:    cfg,
		options:   o,
		probes:    &http.Client{Timeout: 5 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}},
		processes: make([]*process, cfg.N),
		binaries:  slices.Repeat([]string{o.Binary}, cfg.N),
		peakRSS:   make([]int64, cfg.N),
	}
	for i := 0; o.Prepare != nil && i < cfg.N; i++ {
		if err := o.Prepare(i, c.ReplicaDir(i)); err != nil {
			return nil, fmt.Errorf("preparing replica %d: %w", i, err)
		}
	}
	return c, nil
}

// Dir is the cluster's folder.
func (c *Cluster) Dir() string { return c.options.Setup.Dir }

// File is the path of cluster.toml.
func (c *Cluster) File() string { return filepath.Join(c.Dir(), "cluster.toml") }

// ReplicaDir is the folder of replica i.
func (c *Cluster) ReplicaDir(i int) string {
	return filepath.Join(c.Dir(), fmt.Sprintf("replica-%d", i))
}

// LogFile collects the output of all runs of replica i.
func (c *Cluster) LogFile(i int) string { return c.ReplicaDir(i) + ".log" }

// URL is the client API of replica i.
func (c *Cluster) URL(i int) string { return c.Config.Members[i].API }

// AdminURL is the admin port of replica i.
func (c *Cluster) AdminURL(i int) string { return "http://" + c.Config.Members[i].Admin }

// Log returns all that replica i has printed.
func (c *Cluster) Log(i int) string {
	text, _ := os.ReadFile(c.LogFile(i)) // a replica that never ran has no log
	return string(text)
}

// LogTail returns the last lines that replica i has printed.
func (c *Cluster) LogTail(i, lines int) string {
	all := strings.Split(strings.TrimSpace(c.Log(i)), "\n")
	return strings.Join(all[max(0, len(all)-lines):], "\n")
}

// StartAll starts every replica that is not running.
func (c *Cluster) StartAll() error {
	for i := range c.Config.N {
		if c.Running(i) {
			continue
		}
		if err := c.Start(i); err != nil {
			return err
		}
	}
	return nil
}

// WaitReady waits until the given replicas, or all running ones, can commit,
// which takes a quorum of peers. It fails at once if one of them exits.
func (c *Cluster) WaitReady(ctx context.Context, replicas ...int) error {
	return c.waitFor(ctx, "/readyz", replicas)
}

// WaitListening is WaitReady for replicas that need only be serving.
func (c *Cluster) WaitListening(ctx context.Context, replicas ...int) error {
	return c.waitFor(ctx, "/healthz", replicas)
}

func (c *Cluster) waitFor(ctx context.Context, route string, replicas []int) error {
	if len(replicas) == 0 {
		for i := range c.Config.N {
			if c.latest(i) != nil && !c.latest(i).ended.Load() {
				replicas = append(replicas, i)
			}
		}
	}
	for _, i := range replicas {
		for err := c.probe(ctx, i, route); err != nil; err = c.probe(ctx, i, route) {
			select {
			case <-c.Exited(i):
				return c.ExitError(i)
			case <-ctx.Done():
				return fmt.Errorf("replica %d is not ready (%w): %w", i, err, context.Cause(ctx))
			case <-time.After(20 * time.Millisecond):
			}
		}
	}
	return nil
}

func (c *Cluster) probe(ctx context.Context, i int, route string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, c.AdminURL(i)+route, nil)
	if err != nil {
		return err
	}
	response, err := c.probes.Do(request)
	if err != nil {
		return err
	}
	_ = response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s answers %s", route, response.Status)
	}
	return nil
}

// Close kills every replica and waits for it. The folder stays.
func (c *Cluster) Close() {
	c.mu.Lock()
	c.closed = true
	c.mu.Unlock()
	for i := range c.Config.N {
		c.Kill(i)
	}
}
