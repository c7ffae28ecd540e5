package main

import (
	"context"
	"sync"
	"testing"

	"github.com/anishathalye/porcupine"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib"
)

// A lazyStore applies nothing until it is woken.
type lazyStore struct {
	*Store
	woken chan struct{}
}

func (s lazyStore) Apply(entries []mib.Entry) error {
	<-s.woken
	return s.Store.Apply(entries)
}

// A wakingReplica wakes its store when somebody waits for it, and no sooner.
type wakingReplica struct {
	replica
	wake func()
}

func (r wakingReplica) WaitApplied(ctx context.Context, index uint64) error {
	r.wake()
	return r.replica.WaitApplied(ctx, index)
}

func (r wakingReplica) Close() error {
	r.wake()
	return r.replica.Close()
}

// No timing decides this test: a read that does not wait finds the store empty.
func TestReadWaitsForALaggingStore(t *testing.T) {
	c := newCluster(t)
	c.crash(0)
	store := openStore(t, "kv", vfs.NewMem())
	lazy := lazyStore{store, make(chan struct{})}
	c.members[0].node = &Node{wakingReplica{c.startReplica(0, lazy, false), sync.OnceFunc(func() { close(lazy.woken) })}, store}

	var written, skipped history
	written.do(c, 1, request{0, Value{0, "new"}})

	// The checker must refuse what the store holds now, or passing it would mean nothing.
	skipped.record(request{0, Value{0, "new"}}, func() reply { return reply{written: true} })
	skipped.record(request{key: 0}, func() reply {
		value, err := store.local(publicKey(owner), "0")
		check(t, err)
		return reply{read: value}
	})
	if porcupine.CheckOperations(model, skipped.operations) {
		t.Fatal("a stale read passed")
	}

	written.do(c, 0, request{key: 0})
	if !porcupine.CheckOperations(model, written.operations) {
		t.Fatalf("linearizability is violated at the read from a lagging store: %+v", written.operations)
	}
}
