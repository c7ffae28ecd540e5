package sim

import (
	"testing"
	"time"

	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

func TestWholeProposalsTravelWithoutShards(t *testing.T) {
	for _, spec := range protocol.All {
		s := quiet(t, spec.Name, spec.Resilience+1)
		s.submitToEach()
		r := play(t, s)
		shards := r.Traffic[wire.KindInit].Messages + r.Traffic[wire.KindWitness].Messages + r.Traffic[wire.KindLearn].Messages
		if wholes := r.Traffic[wire.KindWhole].Messages; shards != 0 || wholes != uint64(s.N*(s.N-1)) || r.Txs != uint64(s.N) {
			t.Errorf("%s sent %d shards and %d whole proposals for %d transactions", spec.Name, shards, wholes, r.Txs)
		}
	}
}

// Replica 1 never gets the proposal of replica 0, and cannot fetch the block either.
func TestWitnessesSupplyAProposalThatNeverCame(t *testing.T) {
	for _, spec := range protocol.All {
		s := quiet(t, spec.Name, spec.Resilience+1)
		s.submitToEach()
		r := playWithoutCatchUp(t, s, func(from, to int, m *wire.Message) time.Duration {
			if from == 0 && to == 1 && m.Kind == wire.KindWhole {
				return patience
			}
			return 0
		})
		if r.ShardRequests != 1 || r.Txs != uint64(s.N) {
			t.Errorf("%s: %d requests for shards and %d transactions", spec.Name, r.ShardRequests, r.Txs)
		}
	}
}

// Replica 1 gets no proposal from two others, which is more than the witnesses answer at once.
func TestFurtherRequestsForShardsAreAnsweredLater(t *testing.T) {
	s := quiet(t, "mib5", 6)
	s.submitToEach()
	s.Faults = []Fault{{Kind: Cut, Replicas: protocol.Only(5), At: start + 3*step/2, For: time.Second}}
	r := playWithoutCatchUp(t, s, func(from, to int, m *wire.Message) time.Duration {
		if (from == 0 || from == 5) && to == 1 && m.Kind == wire.KindWhole {
			return patience
		}
		return 0
	})
	if r.ShardRequests < 2 || r.Txs != 6 {
		t.Errorf("%d requests for shards and %d transactions", r.ShardRequests, r.Txs)
	}
}

func TestAnOldLinkIsSentShards(t *testing.T) {
	s := quiet(t, "mib5", 6)
	s.OldLinks = protocol.Only(1)
	s.submitToEach()
	r := playWithoutCatchUp(t, s, func(int, int, *wire.Message) time.Duration { return 0 })
	if inits := r.Traffic[wire.KindInit].Messages; inits != 10 || r.Txs != 6 {
		t.Errorf("%d INITs went to and from the old replica, and %d transactions committed", inits, r.Txs)
	}
}
