package main

import (
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
)

// A request reads a key, or with a Text writes it if it is at Version.
type request struct {
	key int
	Value
}

type reply struct {
	read    Value
	written bool
}

type state [2]Value

var model = porcupine.Model{
	Init: func() any { return state{} },
	Step: func(before, input, output any) (bool, any) {
		s, in, out := before.(state), input.(request), output.(reply)
		switch {
		case in.Text == "":
			return out.read == s[in.key], s
		case in.Version != s[in.key].Version:
			return !out.written, s
		}
		s[in.key] = Value{in.Version + 1, in.Text}
		return out.written, s
	},
}

type history struct {
	clock      atomic.Int64
	mu         sync.Mutex
	operations []porcupine.Operation
}

func (h *history) record(in request, op func() reply) reply {
	call := h.clock.Add(1)
	out := op()
	returned := h.clock.Add(1)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.operations = append(h.operations, porcupine.Operation{Input: in, Output: out, Call: call, Return: returned})
	return out
}

// do performs a request, with the same transaction on each node that it tries.
func (h *history) do(c *cluster, node int, in request) reply {
	key := fmt.Sprint(in.key)
	tx, err := signWrite(owner, key, in.Text, in.Version)
	if err != nil {
		c.t.Error(err)
	}
	return h.record(in, func() (out reply) {
		c.try(node, func(n *Node) (err error) {
			if in.Text == "" {
				out.read, err = n.Get(c.ctx, publicKey(owner), key)
			} else {
				out.written, err = n.Write(c.ctx, tx)
			}
			return err
		})
		return out
	})
}

func TestLinearizableAcrossRestartsAndLosses(t *testing.T) {
	c := newCluster(t)
	var (
		h       history
		writes  atomic.Int64
		stop    atomic.Bool
		clients sync.WaitGroup
	)
	finish := func() { stop.Store(true); clients.Wait() }
	defer finish()
	for client := range 4 {
		clients.Go(func() {
			random := rand.New(rand.NewPCG(1, uint64(client)))
			for i := 0; !stop.Load() && c.ctx.Err() == nil; i++ {
				key := random.IntN(len(state{}))
				seen := h.do(c, random.IntN(replicas), request{key: key}).read
				if h.do(c, random.IntN(replicas), request{key, Value{seen.Version, fmt.Sprint(client, "/", i)}}).written {
					writes.Add(1)
				}
			}
		})
	}
	awaitWrites := func() {
		for goal := writes.Load() + 3; writes.Load() < goal; time.Sleep(time.Millisecond) {
			check(t, c.ctx.Err())
		}
	}

	awaitWrites()
	check(t, c.members[0].node.store.db.Flush()) // so that some stores resume midway, and others from nothing
	check(t, c.members[1].node.store.db.Flush())
	c.crash(0)
	awaitWrites()
	c.start(0, false)
	awaitWrites()
	for i := range replicas {
		c.crash(i)
	}
	for i := range replicas {
		c.start(i, false)
	}
	awaitWrites()
	c.outgrowRetention()
	for _, i := range []int{2, 0} {
		before := c.restores.Load()
		c.wipe(i)
		h.do(c, i, request{key: 0})
		if c.restores.Load() == before {
			t.Errorf("node %d answered without a snapshot", i)
		}
		awaitWrites()
	}
	finish()
	for i := range replicas {
		h.do(c, i, request{key: i % len(state{})})
	}
	if !porcupine.CheckOperations(model, h.operations) {
		t.Fatalf("not linearizable: %+v", h.operations)
	}
	t.Logf("%d operations, of which %d writes took effect", len(h.operations), writes.Load())
}
