package pipeline

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"net"
	"runtime/pprof"
	"strings"
	"sync"
	"testing"

	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
)

// awaitNoReplicaGoroutines goes by the profile label that all of them carry.
func (c *cluster) awaitNoReplicaGoroutines() {
	c.t.Helper()
	var dump string
	defer func() {
		if c.t.Failed() {
			c.t.Log(dump)
		}
	}()
	c.await("the replicas' goroutines have ended", func() bool {
		dump = goroutines()
		return !strings.Contains(dump, `"stage":`) && !strings.Contains(dump, "pipeline.(*workers)")
	})
}

func goroutines() string {
	var dump bytes.Buffer
	_ = pprof.Lookup("goroutine").WriteTo(&dump, 1) // a buffer cannot fail
	return dump.String()
}

// load submits until the replica stops, and returns what was acknowledged.
func (c *cluster) load(r *Replica, client int) map[block.ID]Position {
	acknowledged := map[block.ID]Position{}
	for round := 0; ; round++ {
		ids, positions, err := submit(c.ctx, r, batchOf(numbered(fmt.Sprint(client, "/", round, "/"), 5)...), SubmitOptions{})
		if err != nil {
			if !errors.Is(err, ErrStopped) {
				c.t.Errorf("client %d: %v", client, err)
			}
			return acknowledged
		}
		for i, id := range ids {
			acknowledged[id] = positions[i]
		}
	}
}

func TestCloseUnderLoadLosesNothingAndLeavesNothing(t *testing.T) {
	c := newCluster(t)
	r := c.start(0, 1, 2, 3)
	var clients sync.WaitGroup
	var results [16]map[block.ID]Position
	for i := range results {
		clients.Go(func() { results[i] = c.load(c.replicas[i%4], i) })
	}
	c.await("some epochs have passed", func() bool { return r.Stats().Committed > 400 })
	if !strings.Contains(goroutines(), `"stage":`) {
		t.Error("running replicas have no labelled goroutines, so a leak would not show")
	}
	c.close()
	clients.Wait()
	c.awaitNoReplicaGoroutines()

	acknowledged := map[block.ID]Position{}
	for _, result := range results {
		maps.Copy(acknowledged, result)
	}
	r = c.start(3, 2, 1, 0)
	c.commit(r, "after")
	for id, want := range acknowledged {
		if got, _, err := r.Find(c.ctx, id); got != want {
			t.Fatalf("acknowledged at %v, now at %v: %v", want, got, err)
		}
	}
	if len(acknowledged) == 0 {
		t.Error("nothing was acknowledged")
	}
}

func TestAClosedReplicaRefusesEverything(t *testing.T) {
	c := newCluster(t)
	r := c.start(0)
	var late [2]*Submission
	for i := range late {
		var err error
		if late[i], err = r.Reserve(5); err != nil {
			t.Fatal(err)
		}
		copy(late[i].Body(), batchOf("x"))
	}
	if err := errors.Join(r.Err(), r.Close(), r.Close(), r.Err()); err != nil {
		t.Fatal(err)
	}
	<-r.Done()
	_, reserveErr := r.Reserve(5)
	_, _, findErr := r.Find(c.ctx, block.ID{})
	_, _, waitErr := late[0].Submit(c.ctx, SubmitOptions{})
	_, _, noWaitErr := late[1].Submit(c.ctx, SubmitOptions{NoWait: true})
	for i, err := range []error{reserveErr, findErr, waitErr, noWaitErr} {
		if !errors.Is(err, ErrStopped) {
			t.Errorf("call %d: got %v", i, err)
		}
	}
	if stats := r.Stats(); len(stats.Peers) != 4 || stats.MempoolTxs != 0 {
		t.Errorf("the last figures are %+v", stats)
	}
}

func TestAFailedStartLeavesNothingOpen(t *testing.T) {
	c := newCluster(t)
	config := c.config(0)
	squatter, err := net.ListenPacket("udp", config.Replica.Listen)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Start(config); err == nil || !strings.Contains(err.Error(), config.Replica.Listen) {
		t.Errorf("with a busy port: %v", err)
	}
	if err := squatter.Close(); err != nil {
		t.Fatal(err)
	}
	config.Misbehave = "rudely"
	if _, err := Start(config); err == nil || !strings.Contains(err.Error(), "rudely") {
		t.Errorf("with an unknown misbehaviour: %v", err)
	}
	c.awaitNoReplicaGoroutines()

	c.start(0)
	if _, err := Start(c.config(0)); !errors.Is(err, ledger.ErrLocked) {
		t.Errorf("with the folder in use: %v", err)
	}
}
