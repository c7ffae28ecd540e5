package protocol

import (
	"math/rand/v2"
	"strings"
	"testing"
)

func mustLookup(t *testing.T, name string) Spec {
	t.Helper()
	spec, err := Lookup(name)
	if err != nil {
		t.Fatal(err)
	}
	return spec
}

func TestTheEightProtocols(t *testing.T) {
	// At n=36 and f=2, where a full set and both active sets differ.
	rows := []struct {
		name       string
		resilience int
		broadcast  Broadcast
		active     int
		oneStep    bool
	}{
		{"beat", 3, AVID, 36, false},
		{"mib5", 5, MBC, 36, true},
		{"mib5a", 5, AVID, 36, true},
		{"mib5b", 5, AVID, 7, true},
		{"mib7", 7, MBC, 11, true},
		{"mib7a", 7, AVID, 36, true},
		{"mib7b", 7, MBC, 36, true},
		{"mib7c", 7, AVID, 7, true},
	}
	if len(Names()) != len(rows) {
		t.Fatalf("protocols: %v", Names())
	}
	for _, row := range rows {
		s := mustLookup(t, row.name)
		if m := s.Quorum(36, 2).M; s.Resilience != row.resilience || s.Broadcast != row.broadcast || m != row.active || s.OneStep != row.oneStep {
			t.Errorf("%+v with %d active, want %+v", s, m, row)
		}
	}
	if _, err := Lookup("pbft"); err == nil || !strings.Contains(err.Error(), "beat, mib5") {
		t.Errorf("an unknown name does not list the choices: %v", err)
	}
}

func TestFaults(t *testing.T) {
	for _, c := range []struct {
		name       string
		n, f, want int
		refusal    string
	}{
		{"beat", 4, 0, 1, ""},
		{"beat", 256, 0, 85, ""},
		{"mib5", 6, 0, 1, ""},
		{"mib5", 10, 0, 1, ""},
		{"mib5", 16, 0, 3, ""},
		{"mib5", 16, 2, 2, ""},
		{"mib7", 31, 0, 4, ""},
		{"mib7", 141, 20, 20, ""},
		{"mib5", 5, 0, 0, "at least 6"},
		{"mib7", 7, 1, 0, "at least 8"},
		{"beat", -1, 0, 0, "at least 4"},
		{"beat", 257, 0, 0, "at most 256"},
		{"mib5", 15, 3, 0, "from 1 to 2"},
		{"mib5", 6, -1, 0, "from 1 to 1"},
	} {
		f, err := mustLookup(t, c.name).Faults(c.n, c.f)
		if f != c.want || (err == nil) != (c.refusal == "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
			t.Errorf("%+v: got %d, %v", c, f, err)
		}
	}
}

func TestOneStepThresholds(t *testing.T) {
	for _, c := range []struct{ n, f, decide, adopt int }{{6, 1, 5, 3}, {8, 1, 6, 4}, {16, 3, 13, 7}, {31, 4, 22, 14}} {
		if q := (Quorum{N: c.n, F: c.f}); q.Decide() != c.decide || q.Adopt() != c.adopt {
			t.Errorf("%+v: decide %d, adopt %d", c, q.Decide(), q.Adopt())
		}
	}
}

// The safety and liveness arguments are inequalities, so they can be checked
// for every cluster that can be configured.
func TestThresholdsSufficeAtEverySize(t *testing.T) {
	for _, s := range All {
		for n := s.Resilience + 1; n <= MaxReplicas; n++ {
			for f := 1; s.Resilience*f < n; f++ {
				if claim := brokenClaim(s, s.Quorum(n, f)); claim != "" {
					t.Fatalf("%s, n=%d, f=%d: it is not so that %s", s.Name, n, f, claim)
				}
			}
		}
	}
}

func brokenClaim(s Spec, q Quorum) string {
	for _, c := range [...]struct {
		claim string
		holds bool
	}{
		{"the active set fits", q.M <= q.N},
		{"the correct members can deliver", q.Deliver() <= q.M-q.F},
		{"the correct senders of a delivery suffice to decode", q.Deliver()-q.F >= q.Decode()},
		{"k shards include a correct one", q.Decode() > q.F},
		{"two deliveries share a correct sender", 2*q.Deliver()-q.M > q.F},
		{"in MBC only one root can be decoded", s.Broadcast != MBC || 2*(q.Decode()-q.F) > q.M-q.F},
		{"the correct members can amplify", q.Amplify() <= q.Deliver() && q.Amplify()-q.F >= q.OneCorrect()},
		{"unanimous votes decide despite silence", !s.OneStep || q.Decide() <= q.Live()},
		{"at 7f+1 they decide despite liars", s.Resilience != 7 || q.Decide() <= q.Live()-q.F},
		{"a decision makes everybody adopt", !s.OneStep || q.Decide()-2*q.F >= q.Adopt()},
		{"only one value can be adopted", 2*q.Adopt() > q.Live()},
		{"liars alone cannot have a value adopted", q.Adopt() > q.F},
	} {
		if !c.holds {
			return c.claim
		}
	}
	return ""
}

func TestActiveSetsWrapAroundAllReplicas(t *testing.T) {
	q := mustLookup(t, "mib7").Quorum(8, 1)
	for position, want := range []int{6, 7, 0, 1, 2, 3, 4, 5} {
		if q.Member(6, position) != want || q.Position(6, want) != position {
			t.Errorf("position %d of proposer 6 is replica %d, want %d", position, q.Member(6, position), want)
		}
	}
}

func TestSetFollowsAMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var set Set
	model := map[int]bool{}
	for range 5000 {
		replica := random.IntN(MaxReplicas)
		if random.IntN(2) == 0 {
			set.Remove(replica)
			delete(model, replica)
		} else if fresh := set.Add(replica); fresh == model[replica] {
			t.Fatalf("Add(%d) = %v", replica, fresh)
		} else {
			model[replica] = true
		}
		if set.Has(replica) != model[replica] || set.Count() != len(model) {
			t.Fatalf("after replica %d: %v, want %v", replica, set, model)
		}
	}
}

func TestEveryoneAndOnly(t *testing.T) {
	for n := 1; n <= MaxReplicas; n++ {
		all, last := Everyone(n), Only(n-1)
		if all.Count() != n || !all.Has(n-1) || !all.Has(0) || last.Count() != 1 || !last.Has(n-1) {
			t.Fatalf("n=%d: %v, %v", n, all, last)
		}
	}
}
