package main

import (
	"errors"
	"testing"

	"github.com/mibft/mib/client"
)

func TestStatusHasAWordForEachState(t *testing.T) {
	for _, c := range []struct {
		want   string
		status client.ReplicaStatus
	}{
		{"ready", client.ReplicaStatus{Ready: true, State: "ready"}},
		{"down", client.ReplicaStatus{Err: errors.New("refused")}},
		{"waiting", client.ReplicaStatus{State: "no_quorum"}},
		{"waiting", client.ReplicaStatus{}}, // the first release names no state
		{"newcomer", client.ReplicaStatus{State: "waiting"}},
		{"catching-up", client.ReplicaStatus{State: "catching_up", CatchingUp: true}},
		{"syncing", client.ReplicaStatus{State: "syncing", CatchingUp: true}},
		{"disk-hung", client.ReplicaStatus{State: "disk_hung"}},
	} {
		if got := replicaState(c.status); got != c.want {
			t.Errorf("%+v is %q, want %q", c.status, got, c.want)
		}
	}
}
