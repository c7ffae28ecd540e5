package pipeline

import (
	"fmt"
	"maps"
	"slices"
)

const (
	stateReady   = "ready" // it can commit now
	stateStopped = "stopped"
)

// A hindrance is one way of not being ready. Its cause says what is wrong and
// what to do about it, or is empty if nothing is. It runs under the loop's lock.
type hindrance struct {
	state string
	cause func(*Replica, *Stats) string
}

// hindrances are in order of gravity: the first that holds names the replica's
// state. docs/operations.md explains each word.
var hindrances = []hindrance{
	{stateStopped, whyStopped},
	{"founding", whyFounding},
	{"disk_hung", whyDiskHung},
	{"leaving", whyLeaving},
	{"waiting", whyWaiting},
	{"stranded", whyStranded},
	{"joining", whyJoining},
	{"no_quorum", whyNoQuorum},
	{"syncing", whySyncing},
	{"syncing", whyForgotten},
	{"catching_up", whyCatchingUp},
	{"stalled", whyStalled},
}

// assess is the one judge of readiness, for /readyz, the status and the metrics alike.
func (r *Replica) assess(s *Stats) (state, reason string) {
	if len(r.reported) > 0 && !r.stopped {
		state = slices.Min(slices.Collect(maps.Keys(r.reported)))
		return state, r.reported[state]
	}
	for _, h := range hindrances {
		if reason := h.cause(r, s); reason != "" {
			return h.state, reason
		}
	}
	return stateReady, ""
}

// Report makes the replica unready for a reason that lies outside the pipeline,
// such as its application. State is one word. An empty reason takes it back.
func (r *Replica) Report(state, reason string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if reason == "" {
		delete(r.reported, state)
		return
	}
	if r.reported == nil {
		r.reported = map[string]string{}
	}
	r.reported[state] = reason
}

func whyStopped(r *Replica, _ *Stats) string {
	if !r.stopped {
		return ""
	}
	return "the replica has stopped; its log has the cause"
}

const strandedReason = "the peers no longer retain the blocks that this replica lacks, and too few of them can serve a checkpoint; " +
	"start or upgrade them, or else copy a stopped peer's data folder and start with --rejoin"

func whyStranded(_ *Replica, s *Stats) string {
	if !s.Stranded {
		return ""
	}
	return strandedReason
}

func whyNoQuorum(r *Replica, s *Stats) string {
	var absent []int
	for i, peer := range s.Peers {
		if i != r.seat.Self && !peer.Connected {
			absent = append(absent, i)
		}
	}
	if len(absent) <= r.seat.cluster.F {
		return ""
	}
	peers := len(s.Peers) - 1
	return fmt.Sprintf("%d peers are connected and %d are needed; check that replicas %v run and that UDP reaches them",
		peers-len(absent), peers-r.seat.cluster.F, absent)
}

func whyCatchingUp(_ *Replica, s *Stats) string {
	if !s.CatchingUp {
		return ""
	}
	return fmt.Sprintf("catching up, now at height %d", s.Height)
}
