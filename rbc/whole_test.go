package rbc

import (
	"slices"
	"testing"

	"github.com/mibft/mib/wire"
)

const have = wire.KindHave

func (s *script) wholeOf(word string) wire.Message {
	body := slices.Concat(s.words[word].shards[:s.code.q.Decode()]...)
	return wire.Message{Kind: wire.KindWhole, Epoch: testEpoch, Proposer: uint8(s.proposer), Body: body}
}

func (s *script) whole(word, want string) {
	s.t.Helper()
	s.handle(s.proposer, s.wholeOf(word), want)
}

func (s *script) starved(want bool) {
	s.t.Helper()
	if s.b.Starved() != want {
		s.t.Fatalf("Starved is %t", !want)
	}
}

func TestAWholeValueNeedsNoShards(t *testing.T) {
	s := newScript(t, "mib5", 6, 0, 1)
	s.whole("A", witnessOf6("A"))
	s.whole("A", "")
	s.init("A", "")
	s.from([]int{2, 3, 4}, have, "A", "")
	s.starved(false)
	s.from([]int{5}, have, "A", "deliver A")
}

func TestALearnerTakesAWholeValue(t *testing.T) {
	s := newScript(t, "mib7", 8, 0, 7)
	s.whole("A", "")
	s.from([]int{0, 1, 2, 3, 4}, have, "A", "deliver A")
}

func TestShardsMakeUpForAValueThatNeverCame(t *testing.T) {
	s := newScript(t, "mib5", 6, 0, 1)
	s.from([]int{2, 3, 4}, have, "A", "")
	s.starved(false)
	s.from([]int{5}, have, "A", "")
	s.starved(true)
	s.from([]int{2, 3, 4, 5}, witness, "A", witnessOf6("A")+"; deliver A")
	s.starved(false)
}

// A second root takes k witnesses. Knowing its value, as after a restart, is no reason.
func TestAWholeValueIsNoGroundForASecondWitness(t *testing.T) {
	s := newScript(t, "mib5", 6, 0, 1)
	s.whole("A", witnessOf6("A"))
	s.restart("WITNESS A to 2 3 4 5; WITNESS-ROOT A to 0")
	var step Step
	m := s.wholeOf("B")
	if s.b.Handle(0, &m, nil, &step); len(step.Send) > 0 {
		t.Fatalf("no contradiction is violated at a restart: it sends %s", s.describe(&step.Send[0]))
	}
	s.from([]int{2, 3, 4}, have, "B", "")
	s.from([]int{5}, have, "B", witnessOf6("B")+"; deliver B")
}

func TestABadWholeValueIsItsSendersFault(t *testing.T) {
	for want, spoil := range map[string]func(body []byte) []byte{
		"malformed by 0":    func(body []byte) []byte { return body[1:] },
		"bad-codeword by 0": func(body []byte) []byte { body[0] = 0x7f; return body },
	} {
		s := newScript(t, "mib5", 6, 0, 1)
		m := s.wholeOf("A")
		m.Body = spoil(m.Body)
		s.handle(0, m, want)
	}
	s := newScript(t, "mib5", 6, 0, 1)
	s.handle(2, s.wholeOf("A"), "wrong-role by 2")
	s.handle(0, wire.Message{Kind: wire.KindWhole, Body: make([]byte, 4*(s.code.maxShard+1))}, "malformed by 0")
	s.whole("A", witnessOf6("A"))
	s.init("B", "equivocation by 0")
}
