package core

import "testing"

func TestAStateCountsOnlyAsFarAsACorrectMemberVouchesForIt(t *testing.T) {
	truth, lie := [32]byte{1}, [32]byte{2}
	round := recallRound{answers: []recalled{{lie, 1, 0}, {truth, 1, 0}}}
	if _, proved := round.agreed(lie, 2); proved {
		t.Error("one member's state is believed")
	}
	round.answers = append(round.answers, recalled{truth, 9, 90}, recalled{truth, 7, 70})
	if best, proved := round.agreed(truth, 2); !proved || best != (recalled{truth, 7, 70}) {
		t.Errorf("got %+v, %v", best, proved)
	}
}
