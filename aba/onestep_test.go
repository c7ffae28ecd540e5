package aba

import (
	"fmt"
	"testing"
)

var thresholds = []struct{ n, f, decide, adopt int }{{6, 1, 5, 3}, {8, 1, 6, 4}, {16, 3, 13, 7}, {31, 4, 22, 14}}

func TestEnoughEqualVotesDecideWithNothingMoreSent(t *testing.T) {
	for _, c := range thresholds {
		for value := range uint8(2) {
			s := newScript(t, c.n, c.f, true)
			s.input(value, fmt.Sprintf("VOTE(%d)", value))
			s.from(replicas(1, c.decide-1), vote(value), fmt.Sprint("decide ", value))
			s.from(replicas(c.decide, c.n-c.decide), vote(1-value), "")
			if !s.a.InOneStep() || s.a.Rounds() != 0 {
				t.Errorf("n=%d: one step %v, with state for %d rounds", c.n, s.a.InOneStep(), s.a.Rounds())
			}
		}
	}
}

func TestAMajorityOfTheFirstVotesIsAdopted(t *testing.T) {
	for _, c := range thresholds {
		for _, others := range []int{c.adopt - 1, c.adopt, c.decide - 1} {
			want := "BVAL(0,1)"
			if others < c.adopt {
				want = "BVAL(0,0)"
			}
			s := newScript(t, c.n, c.f, true)
			s.from(replicas(1, c.n-c.f-1-others), vote(0), "")
			s.from(replicas(c.n-others, others), vote(1), "")
			s.input(0, "VOTE(0); "+want)
		}
	}
}

func TestATieLeavesTheOwnInput(t *testing.T) {
	for value := range uint8(2) {
		s := newScript(t, 7, 1, true)
		s.input(value, fmt.Sprintf("VOTE(%d)", value))
		s.from([]int{1, 2}, vote(value), "")
		s.from([]int{3, 4, 5}, vote(1-value), fmt.Sprintf("BVAL(0,%d)", value))
	}
}

func TestVotesWaitForTheOwnInput(t *testing.T) {
	s := newScript(t, 6, 1, true)
	s.from([]int{1, 2, 3, 4, 5}, vote(1), "")
	s.input(0, "VOTE(0); decide 1")
	s.input(1, "")
}

func TestALateVoteMayStillDecide(t *testing.T) {
	s := newScript(t, 6, 1, true)
	s.input(1, "VOTE(1)")
	s.from([]int{1}, vote(0), "")
	s.from([]int{2, 3, 4}, vote(1), "BVAL(0,1)")
	s.from([]int{5}, vote(1), "FINISH(1); decide 1")
}

func TestAtSevenFPlusOneLiarsCannotPreventOneStep(t *testing.T) {
	s := newScript(t, 15, 2, true)
	s.from([]int{13, 14}, vote(0), "")
	s.input(1, "VOTE(1)")
	s.from(replicas(1, 10), vote(1), "decide 1")
}

func TestADeciderServesTheBackupWithItsDecision(t *testing.T) {
	s := newScript(t, 6, 1, true)
	s.from([]int{1, 2, 3, 4, 5}, vote(1), "")
	s.input(0, "VOTE(0); decide 1")
	s.from([]int{1}, bval(0, 1), "BVAL(0,1); FINISH(1)")
	s.from([]int{2}, bval(0, 1), "AUX(0,1)")
	s.from([]int{1, 2, 3, 4}, aux(0, 1), "CONF(0,{1})")
	s.from([]int{1, 2, 3, 4}, conf(0, setOf(1)), "toss 0")
	s.coin(0, 0, "BVAL(1,1)")
}

func TestABackupMessageFromBeforeTheDecisionIsNotForgotten(t *testing.T) {
	s := newScript(t, 6, 1, true)
	s.input(1, "VOTE(1)")
	s.from([]int{5}, bval(0, 1), "")
	s.from([]int{1, 2, 3, 4}, vote(1), "BVAL(0,1); FINISH(1); decide 1")
}

func TestTheVoteIsGivenEvenAfterHalting(t *testing.T) {
	s := newScript(t, 6, 1, true)
	s.from([]int{1, 2}, finish(1), "BVAL(0,1); FINISH(1); decide 1")
	if !s.a.Halted() || s.a.InOneStep() || s.a.HasInput() {
		t.Fatalf("%+v", s.a)
	}
	s.input(0, "VOTE(0)")
}

func TestASenderVotesOnce(t *testing.T) {
	s := newScript(t, 6, 1, true)
	s.input(1, "VOTE(1)")
	s.from([]int{1, 1, 1, 1, 1}, vote(1), "")
	s.from([]int{2}, vote(0), "")
	s.from([]int{2}, vote(1), "equivocation by 2")
	s.from([]int{3, 4}, vote(1), "BVAL(0,1)")

	newScript(t, 4, 1, false).from([]int{1}, vote(1), "wrong-role by 1")
}

func TestRestoreKeepsTheVote(t *testing.T) {
	s := newScript(t, 6, 1, true)
	s.input(1, "VOTE(1)")
	s.restart("VOTE(1)")
	s.input(0, "")
	s.from([]int{1, 2, 3, 4}, vote(1), "decide 1")
}
