package mibtest_test

import (
	"errors"
	"sync/atomic"
	"testing"

	"github.com/mibft/mib"
	"github.com/mibft/mib/mibtest"
)

func TestOneLineGivesAClusterThatSurvivesAStop(t *testing.T) {
	cluster := mibtest.Start(t, mibtest.Options{})
	if err := cluster.Stop(2); err != nil || cluster.N() != 6 || cluster.Replica(2) != nil {
		t.Fatalf("%d replicas, %v", cluster.N(), err)
	}
	receipt, err := cluster.Client().Submit(t.Context(), []byte("hello"))
	if err != nil || receipt.Index != 0 {
		t.Fatalf("%+v, %v", receipt, err)
	}
	cluster.Restart(2)
	cluster.WaitReady()
	if position, err := cluster.Replica(2).Submit(t.Context(), []byte("world")); err != nil || position.Index != 1 {
		t.Fatalf("%+v, %v", position, err)
	}
}

var errPoison = errors.New("poison")

// A counter counts the log, and fails at "poison" if it is frail.
type counter struct {
	atomic.Uint64
	frail bool
}

func (*counter) Admit([]byte) error         { return nil }
func (c *counter) Applied() (uint64, error) { return c.Load(), nil }

func (c *counter) Apply(entries []mib.Entry) error {
	for _, e := range entries {
		if c.frail && string(e.Tx) == "poison" {
			return errPoison
		}
		c.Add(1)
	}
	return nil
}

func TestEachReplicaGetsItsOwnOptions(t *testing.T) {
	apps := []*counter{{}, {frail: true}, {}}
	cluster := mibtest.Start(t, mibtest.Options{Protocol: "beat", N: 4, Replica: func(i int) mib.Options {
		if i == 3 {
			return mib.Options{Misbehave: "split-votes"}
		}
		return mib.Options{Application: apps[i]}
	}})
	first := cluster.Replica(0)
	position, err := first.Submit(t.Context(), []byte("hello"))
	if err == nil {
		err = first.WaitApplied(t.Context(), position.Index)
	}
	if err != nil || apps[0].Load() != 1 {
		t.Fatalf("applied %d, %v", apps[0].Load(), err)
	}
	_, _ = cluster.Replica(1).Submit(t.Context(), []byte("poison")) // it may stop before it answers
	<-cluster.Replica(1).Done()
	if err := cluster.Stop(1); !errors.Is(err, errPoison) {
		t.Errorf("the frail replica ended with %v", err)
	}
}
