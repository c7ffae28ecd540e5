package rbc

import (
	"testing"

	"github.com/mibft/mib/wire"
)

const (
	witness     = wire.KindWitness
	witnessRoot = wire.KindWitnessRoot
	ready       = wire.KindReady
	learn       = wire.KindLearn
)

// What replica 1 of 6, and of 4, sends on witnessing a word of proposer 0.
func witnessOf6(word string) string {
	return "WITNESS! " + word + " to 2 3 4 5; WITNESS-ROOT " + word + " to 0"
}

func witnessOf4(word string) string {
	return "WITNESS! " + word + " to 2 3; WITNESS-ROOT " + word + " to 0"
}

func TestMBCWitnessesTheInitAndDeliversOnNMinusF(t *testing.T) {
	s := newScript(t, "mib5", 6, 0, 1)
	s.init("A", witnessOf6("A"))
	s.init("A", "")
	s.from([]int{0, 2, 3, 3, 2}, witness, "A", "")
	s.from([]int{5}, witness, "A", "deliver A")
	s.from([]int{4}, witness, "A", "")
}

func TestMBCWitnessesADecodedRootWithoutAnyInit(t *testing.T) {
	s := newScript(t, "mib5", 6, 0, 1)
	s.from([]int{2, 3, 4, 5}, witness, "A", witnessOf6("A")+"; deliver A")
	s.init("A", "")
}

// The proposer gives A to four replicas and B to the fifth, and witnesses A to
// one replica only. That one delivers, so the fifth has to change its mind.
func TestMBCWitnessesASecondRoot(t *testing.T) {
	s := newScript(t, "mib5", 6, 0, 1)
	s.init("B", witnessOf6("B"))
	s.from([]int{2, 3, 4, 5}, witness, "A", witnessOf6("A")+"; deliver A")
}

func TestMBCIgnoresAnInitAfterWitnessing(t *testing.T) {
	s := newScript(t, "mib5", 11, 0, 1)
	s.from([]int{2, 3, 4, 5, 6, 7, 8}, witness, "A", "WITNESS! A to 2 3 4 5 6 7 8 9 10; WITNESS-ROOT A to 0")
	s.init("B", "")
	s.from([]int{9}, witness, "A", "deliver A")
}

func TestOnlyTheFirstInitCounts(t *testing.T) {
	s := newScript(t, "mib5", 6, 0, 1)
	s.init("A", witnessOf6("A"))
	s.init("B", "equivocation by 0")
}

func TestTheProposerNeedsNoShardsBack(t *testing.T) {
	s := newScript(t, "mib5", 6, 4, 4)
	var step Step
	s.b.Propose(encode(t, s.code, valueOf("A")), &step)
	s.expect("Propose", &step, "INIT A to 5; INIT A to 0; INIT A to 1; INIT A to 2; INIT A to 3; WITNESS-ROOT A to 0 1 2 3 5")
	s.from([]int{5}, witnessRoot, "B", "")
	s.from([]int{0, 1, 2, 3}, witnessRoot, "A", "deliver A")
	s.b.DropValue()
	if got := s.describe(&step.Send[0]); got != "INIT A to 5" {
		t.Errorf("after DropValue the first message reads %q", got)
	}
}

func TestTheProposersWitnessCountsWithoutAShard(t *testing.T) {
	s := newScript(t, "mib5", 6, 0, 1)
	s.from([]int{0}, witnessRoot, "A", "")
	s.from([]int{2, 3, 4}, witness, "A", "")
	s.init("A", witnessOf6("A")+"; deliver A")
}

func TestASenderHasAtMostTwoRootsInMBC(t *testing.T) {
	s := newScript(t, "mib5", 6, 0, 1)
	s.from([]int{2}, witness, "A", "")
	s.from([]int{2}, witness, "B", "")
	s.from([]int{2}, witness, "C", "equivocation by 2")
	s.from([]int{2}, witness, "A", "")
	if s.b.Roots() != 2 {
		t.Errorf("one sender left %d roots", s.b.Roots())
	}
}

func TestAVIDSendsReadyOnEchoesAndDeliversOnReadies(t *testing.T) {
	s := newScript(t, "beat", 4, 0, 1)
	s.init("A", witnessOf4("A"))
	s.from([]int{0, 0, 3}, witness, "A", "READY! A to 0 2 3")
	s.from([]int{2}, witness, "A", "")
	s.from([]int{0, 0, 2}, ready, "A", "deliver A")
}

func TestAVIDRepeatsReadyAndThenWaitsForShards(t *testing.T) {
	s := newScript(t, "beat", 4, 0, 1)
	s.from([]int{2, 2, 3}, ready, "A", "READY! A to 0 2 3")
	s.from([]int{0}, ready, "A", "")
	s.from([]int{2, 3}, witness, "A", witnessOf4("A")+"; deliver A")
}

func TestAVIDEchoesOnceEvenIfAnotherRootWins(t *testing.T) {
	s := newScript(t, "beat", 4, 0, 1)
	s.init("B", witnessOf4("B"))
	s.from([]int{0, 2, 3}, witness, "A", "READY! A to 0 2 3")
	s.from([]int{2, 3}, ready, "A", "deliver A")
}

func TestAVIDAllowsOneEchoAndOneReadyPerSender(t *testing.T) {
	s := newScript(t, "beat", 4, 0, 1)
	s.from([]int{2}, witness, "A", "")
	s.from([]int{2}, witness, "B", "equivocation by 2")
	s.from([]int{2}, ready, "A", "")
	s.from([]int{2}, ready, "B", "equivocation by 2")
	s.from([]int{3}, ready, "B", "")
}

func TestTheActiveSetWrapsModNAndTeachesTheRest(t *testing.T) {
	// Proposer 6 of 9 has the active set 6 7 8 0 1 2, and three learners rather than 2f.
	s := newScript(t, "mib7", 9, 6, 0)
	s.init("A", "WITNESS! A to 1 2 7 8; WITNESS-ROOT A to 6")
	s.from([]int{3}, witness, "A", "wrong-role by 3")
	s.from([]int{6, 8, 1, 2}, witness, "A", "LEARN A to 3 4 5; deliver A")
}

func TestAnActiveReplicaTeachesAShardThatItNeverGot(t *testing.T) {
	// With k=2, replica 7 has a data shard and replica 1 a parity shard.
	for self, sent := range map[int]string{7: "READY! A to 0 1 6; WITNESS! A to 0 1", 1: "READY! A to 0 6 7; WITNESS! A to 0 7"} {
		s := newScript(t, "mib7c", 8, 6, self)
		s.from([]int{6, 0}, witness, "A", "")
		s.from([]int{6, 0}, ready, "A", sent+"; WITNESS-ROOT A to 6; LEARN A to 2 3 4 5; deliver A")
	}
}

func TestALearnerDeliversOnMMinusFOfOneRoot(t *testing.T) {
	s := newScript(t, "mib7", 8, 6, 5)
	s.from([]int{6}, learn, "B", "")
	s.from([]int{6}, learn, "A", "equivocation by 6")
	s.from([]int{4}, learn, "A", "wrong-role by 4")
	s.from([]int{7, 0, 1, 2, 2, 3}, learn, "A", "deliver A")
}

func TestMessagesOutOfRole(t *testing.T) {
	active := newScript(t, "mib7", 8, 0, 1)
	for _, kind := range []wire.Kind{wire.KindInit, witnessRoot, ready, learn} {
		active.from([]int{2}, kind, "A", "wrong-role by 2")
	}
	learner := newScript(t, "mib7c", 8, 0, 7)
	for _, kind := range []wire.Kind{wire.KindInit, witness, witnessRoot, ready} {
		learner.from([]int{0}, kind, "A", "wrong-role by 0")
	}
	if active.b.Roots()+learner.b.Roots() != 0 {
		t.Error("they left state behind")
	}
}

func TestRestoreKeepsTheWitness(t *testing.T) {
	s := newScript(t, "mib5", 6, 0, 1)
	s.init("A", witnessOf6("A"))
	s.restart("WITNESS A to 2 3 4 5; WITNESS-ROOT A to 0")
	s.init("B", "")
	s.from([]int{2, 3, 4, 5}, witness, "A", "deliver A")
}

func TestRestoreKeepsBothWitnesses(t *testing.T) {
	s := newScript(t, "mib5", 6, 0, 1)
	s.init("B", witnessOf6("B"))
	s.from([]int{2, 3, 4, 5}, witness, "A", witnessOf6("A")+"; deliver A")
	s.restart("WITNESS B to 2 3 4 5; WITNESS-ROOT B to 0; WITNESS A to 2 3 4 5; WITNESS-ROOT A to 0")
	s.from([]int{2, 3, 4, 5}, witness, "A", "deliver A")
}

func TestRestoreKeepsTheReady(t *testing.T) {
	s := newScript(t, "beat", 7, 0, 1)
	s.from([]int{2, 3, 4}, ready, "A", "READY! A to 0 2 3 4 5 6")
	s.restart("READY A to 0 2 3 4 5 6")
	s.from([]int{0, 5, 6}, ready, "B", "")
}
