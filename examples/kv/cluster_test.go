package main

import (
	"context"
	"crypto/ed25519"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
)

const (
	replicas = 6
	interval = 8
	retainMB = 1
	// The ledgers retain more than two intervals of such transactions.
	paddingBytes = 32 << 10
)

var owner = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A cluster is real replicas in this process, with stores on disks that can lose power.
type cluster struct {
	t   *testing.T
	ctx context.Context
	dir string

	restores atomic.Int64

	members [replicas]struct {
		inUse sync.RWMutex // keeps the store open under its clients
		node  *Node
		disk  *vfs.MemFS
	}
}

func newCluster(t *testing.T) *cluster {
	port, err := setup.FreeBasePort(replicas)
	check(t, err)
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	c := &cluster{t: t, ctx: ctx, dir: t.TempDir()}
	_, err = setup.Init(setup.Options{Dir: c.dir, N: replicas, BasePort: port, Profile: "small", RetainMB: retainMB})
	check(t, err)
	t.Cleanup(func() {
		cancel()
		for i := range c.members {
			c.crash(i)
		}
	})
	for i := range c.members {
		c.members[i].disk = vfs.NewCrashableMem()
		c.start(i, false)
	}
	return c
}

// A slowStore stays behind the log, so that a read that does not wait for it is stale.
type slowStore struct {
	*Store
	delay    time.Duration
	restores *atomic.Int64
}

func (s slowStore) Apply(entries []mib.Entry) error {
	time.Sleep(s.delay)
	return s.Store.Apply(entries)
}

func (s slowStore) Restore(count uint64, state io.Reader) error {
	s.restores.Add(1)
	return s.Store.Restore(count, state)
}

func openStore(t *testing.T, dir string, disk vfs.FS) *Store {
	store, err := OpenStore(dir, disk)
	check(t, err)
	store.interval = interval
	return store
}

func (c *cluster) start(i int, rejoin bool) {
	m := &c.members[i]
	store := openStore(c.t, "kv", m.disk)
	replica := c.startReplica(i, slowStore{store, time.Duration(i) * 20 * time.Millisecond, &c.restores}, rejoin)
	m.inUse.Lock()
	defer m.inUse.Unlock()
	m.node = &Node{replica, store}
}

func (c *cluster) startReplica(i int, app mib.Application, rejoin bool) *mib.Replica {
	replica, err := mib.Start(setup.ReplicaDir(c.dir, i), mib.Options{Application: app, Rejoin: rejoin, Logger: slog.New(slog.DiscardHandler)})
	check(c.t, err)
	return replica
}

// crash stops a node under its clients, and drops what its store had not synced.
func (c *cluster) crash(i int) {
	m := &c.members[i]
	if m.node == nil {
		return
	}
	m.disk = m.disk.CrashClone(vfs.CrashCloneCfg{})
	if err := m.node.replica.Close(); err != nil {
		c.t.Error(err)
	}
	m.inUse.Lock()
	defer m.inUse.Unlock()
	if err := m.node.Close(); err != nil {
		c.t.Error(err)
	}
	m.node = nil
}

// wipe takes a node's ledger, snapshots and store, and starts it again.
func (c *cluster) wipe(i int) {
	c.crash(i)
	check(c.t, os.RemoveAll(filepath.Join(setup.ReplicaDir(c.dir, i), config.DataFolder)))
	c.members[i].disk = vfs.NewCrashableMem()
	c.start(i, true)
}

// padded returns a barrier that takes room in the ledger.
func padded() []byte { return append(barrier(), make([]byte, paddingBytes)...) }

// outgrowRetention has all ledgers prune what they hold now. It waits for each
// transaction on the slowest node, so that no store falls behind its ledger.
func (c *cluster) outgrowRetention() {
	for range (retainMB<<20)/paddingBytes/2 + 1 {
		c.try(replicas-1, func(n *Node) error {
			_, err := n.replica.Submit(c.ctx, padded())
			if err == nil {
				_, err = n.order(c.ctx, padded())
			}
			return err
		})
	}
	for i := range replicas {
		c.try(i, func(n *Node) error { _, err := n.order(c.ctx, barrier()); return err })
	}
}

// try calls op on one node after another until it succeeds.
func (c *cluster) try(first int, op func(*Node) error) bool {
	for i := first; c.ctx.Err() == nil; i++ {
		m := &c.members[i%replicas]
		m.inUse.RLock()
		done := m.node != nil && op(m.node) == nil
		m.inUse.RUnlock()
		if done {
			return true
		}
		time.Sleep(5 * time.Millisecond)
	}
	c.t.Error("no node answered in time")
	return false
}
