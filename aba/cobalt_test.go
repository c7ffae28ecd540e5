package aba

import (
	"fmt"
	"math"
	"testing"
)

// cobalt starts replica 0 of 4 with input 1.
func cobalt(t *testing.T) *script {
	s := newScript(t, 4, 1, false)
	s.input(1, "BVAL(0,1)")
	return s
}

// unanimousRound takes replica 0 of 4 from its BVAL to the coin.
func (s *script) unanimousRound(round uint32) {
	s.t.Helper()
	s.from([]int{1, 2}, bval(round, 1), fmt.Sprintf("AUX(%d,1)", round))
	s.from([]int{1, 2}, aux(round, 1), fmt.Sprintf("CONF(%d,{1})", round))
	s.from([]int{1, 2}, conf(round, setOf(1)), fmt.Sprint("toss ", round))
}

// skipTo lets the coin miss until a round is reached.
func (s *script) skipTo(last uint32) {
	s.t.Helper()
	for round := s.a.current; round < last; round++ {
		s.unanimousRound(round)
		s.coin(round, 0, fmt.Sprintf("BVAL(%d,1)", round+1))
	}
}

func TestALoneValueIsKeptAndDecidedWhenTheCoinAgrees(t *testing.T) {
	s := cobalt(t)
	s.skipTo(1)
	s.unanimousRound(1)
	s.coin(1, 1, "BVAL(2,1); FINISH(1); decide 1")
	s.unanimousRound(2) // it keeps going
}

func TestBValIsRepeatedAtFPlusOneAndAdmittedAtTwoFPlusOne(t *testing.T) {
	s := newScript(t, 7, 2, false)
	s.input(1, "BVAL(0,1)")
	s.from([]int{1, 2, 2, 3}, bval(0, 0), "BVAL(0,0)")
	s.from([]int{4}, bval(0, 0), "AUX(0,0)")
	s.from([]int{1, 2, 3, 4}, bval(0, 1), "") // one AUX only
}

func TestAnAuxCountsOnlyOnceItsValueIsAdmitted(t *testing.T) {
	s := cobalt(t)
	s.from([]int{1, 2}, bval(0, 1), "AUX(0,1)")
	s.from([]int{1, 2, 3}, aux(0, 0), "")
	s.from([]int{1, 2}, bval(0, 0), "BVAL(0,0); CONF(0,{0,1})")
}

func TestConfCarriesTheValuesOfTheAuxesNotAllAdmitted(t *testing.T) {
	s := cobalt(t)
	s.from([]int{1, 2}, bval(0, 1), "AUX(0,1)")
	s.from([]int{1, 2}, bval(0, 0), "BVAL(0,0)")
	s.from([]int{1, 2}, aux(0, 1), "CONF(0,{1})")
}

func TestTheCoinShareWaitsForNMinusFConfsWithinTheAdmittedValues(t *testing.T) {
	s := cobalt(t)
	s.from([]int{1, 2}, bval(0, 1), "AUX(0,1)")
	s.from([]int{1, 2}, aux(0, 1), "CONF(0,{1})")
	s.from([]int{1, 1}, conf(0, setOf(1)), "")
	s.from([]int{2, 3}, conf(0, bothValues), "")
	s.coin(0, 1, "") // known early, it changes nothing
	s.from([]int{1, 2}, bval(0, 0), "BVAL(0,0); toss 0")
	// It saw 1 alone in AUX, but the union of the CONFs is what counts.
	s.coin(0, 0, "BVAL(1,0)")
}

func TestBothValuesFollowTheCoinWithoutDeciding(t *testing.T) {
	for coin := range uint8(2) {
		s := cobalt(t)
		s.from([]int{1, 2}, bval(0, 0), "BVAL(0,0); AUX(0,0)")
		s.from([]int{1, 2}, bval(0, 1), "")
		s.from([]int{1, 2}, aux(0, 1), "CONF(0,{0,1})")
		s.from([]int{1, 2}, conf(0, setOf(1)), "toss 0")
		s.coin(0, coin, fmt.Sprintf("BVAL(1,%d)", coin))
	}
}

func TestTheUnionIsFixedOnceTheShareIsOut(t *testing.T) {
	s := cobalt(t)
	s.unanimousRound(0)
	s.from([]int{1, 2}, bval(0, 0), "BVAL(0,0)")
	s.from([]int{3}, conf(0, bothValues), "")
	s.coin(1, 0, "")
	s.coin(0, 0, "BVAL(1,1)")
	s.coin(0, 1, "")
}

func TestBValIsRelayedInRoundsAlreadyLeft(t *testing.T) {
	s := cobalt(t)
	s.skipTo(2)
	s.from([]int{2, 3}, bval(0, 0), "BVAL(0,0)")
	s.from([]int{1}, bval(0, 0), "")
}

func TestFinishDecidesAtFPlusOneAndHaltsAtTwoFPlusOne(t *testing.T) {
	s := newScript(t, 7, 2, false)
	s.input(1, "BVAL(0,1)")
	s.from([]int{5, 6}, finish(1), "")
	s.from([]int{1, 2, 2, 3}, finish(0), "FINISH(0); decide 0")
	if s.a.Halted() || !s.a.NeedsCoin(0) {
		t.Fatal("it halted on 2f")
	}
	s.from([]int{4}, finish(0), "")
	s.from([]int{1, 2, 3, 4, 5}, bval(0, 0), "")
	if !s.a.Halted() || s.a.NeedsCoin(0) || s.a.Rounds() != 0 {
		t.Fatalf("it did not halt on 2f+1: %+v", s.a)
	}
}

func TestOnlyBValMayCarryBothValues(t *testing.T) {
	s := cobalt(t)
	s.from([]int{3}, bval(0, 0), "")
	s.from([]int{3}, bval(0, 1), "")
	s.from([]int{3}, aux(0, 0), "")
	s.from([]int{3}, aux(0, 1), "equivocation by 3")
	s.from([]int{3}, conf(0, setOf(0)), "")
	s.from([]int{3}, conf(0, bothValues), "equivocation by 3")
	s.from([]int{3}, finish(0), "")
	s.from([]int{3}, finish(1), "equivocation by 3")
}

func TestRoundsWithinTheWindowAreKeptAndOthersDropped(t *testing.T) {
	s := cobalt(t)
	for _, round := range []uint32{1, RoundWindow, RoundWindow + 1, 1 << 20, math.MaxUint32} {
		s.from([]int{3}, bval(round, 1), "")
	}
	if s.a.Rounds() != RoundWindow+1 {
		t.Fatalf("state for %d rounds", s.a.Rounds())
	}
	s.skipTo(1)
	s.from([]int{1}, bval(1, 1), "AUX(1,1)")
}

func TestALaggardIsSentEachRoundAgainAsItComesIntoItsWindow(t *testing.T) {
	s := cobalt(t)
	s.skipTo(RoundWindow + 4)
	s.from([]int{3}, bval(0, 1), "")
	s.from([]int{3}, bval(1, 1), fmt.Sprintf("resend %d-%d to 3", RoundWindow+1, RoundWindow+1))
	s.from([]int{3}, aux(1, 1), "")
	s.from([]int{3}, bval(3, 1), fmt.Sprintf("resend %d-%d to 3", RoundWindow+2, RoundWindow+3))
	s.from([]int{3}, bval(math.MaxUint32, 1), fmt.Sprintf("resend %d-%d to 3", RoundWindow+4, RoundWindow+4))
	s.from([]int{3}, bval(5, 1), "")
}

func TestRestoreGoesOnFromTheLastPromise(t *testing.T) {
	s := cobalt(t)
	s.skipTo(1)
	s.from([]int{1, 2}, bval(1, 1), "AUX(1,1)")
	s.restart("BVAL(0,1); AUX(0,1); CONF(0,{1}); BVAL(1,1); AUX(1,1); toss 0")
	s.input(0, "")
	// Another value comes first this time, but the AUX stands.
	s.from([]int{2, 3}, bval(1, 0), "BVAL(1,0)")
	s.from([]int{1, 2, 3}, aux(1, 0), "CONF(1,{0})")
}

func TestRestoreKeepsTheDecision(t *testing.T) {
	s := cobalt(t)
	s.unanimousRound(0)
	s.coin(0, 1, "BVAL(1,1); FINISH(1); decide 1")
	s.restart("BVAL(0,1); AUX(0,1); CONF(0,{1}); BVAL(1,1); FINISH(1); toss 0; decide 1")
	s.unanimousRound(1)
}
