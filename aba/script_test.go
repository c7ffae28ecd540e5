package aba

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

const (
	testEpoch    = 7
	testProposer = 2
)

func vote(value uint8) wire.Message   { return wire.Message{Kind: wire.KindVote, Value: value} }
func finish(value uint8) wire.Message { return wire.Message{Kind: wire.KindFinish, Value: value} }

func bval(round uint32, value uint8) wire.Message {
	return wire.Message{Kind: wire.KindBVal, Round: round, Value: value}
}

func aux(round uint32, value uint8) wire.Message {
	return wire.Message{Kind: wire.KindAux, Round: round, Value: value}
}

func conf(round uint32, values valueSet) wire.Message {
	return wire.Message{Kind: wire.KindConf, Round: round, Value: uint8(values)}
}

// script drives replica 0. Each input states all that it must cause, such as
// "BVAL(1,0); FINISH(0); decide 0".
type script struct {
	t       *testing.T
	a       Instance
	journal []wire.Message
}

func newScript(t *testing.T, n, f int, oneStep bool) *script {
	return &script{t: t, a: New(protocol.Quorum{N: n, F: f, M: n}, oneStep, testEpoch, testProposer, 0)}
}

func (s *script) input(value uint8, want string) {
	s.t.Helper()
	var step Step
	s.a.Input(value, &step)
	s.expect("the input", &step, true, want)
}

// from has each sender send a message. Only the last may cause anything.
func (s *script) from(senders []int, m wire.Message, want string) {
	s.t.Helper()
	for i, sender := range senders {
		var step Step
		s.a.Handle(sender, &m, &step)
		expected := ""
		if i == len(senders)-1 {
			expected = want
		}
		s.expect(fmt.Sprintf("%s from %d", describe(&m), sender), &step, true, expected)
	}
}

func (s *script) coin(round uint32, value uint8, want string) {
	s.t.Helper()
	var step Step
	s.a.Coin(round, value, &step)
	s.expect("the coin", &step, true, want)
}

func (s *script) restart(want string) {
	s.t.Helper()
	s.a = New(s.a.q, s.a.oneStep, testEpoch, testProposer, 0)
	var step Step
	for i := range s.journal {
		s.a.Restore(&s.journal[i], &step)
	}
	s.expect("the restart", &step, false, want)
}

func (s *script) expect(input string, step *Step, promises bool, want string) {
	s.t.Helper()
	var got []string
	for _, out := range step.Send {
		if out.Promise != promises || out.To != protocol.Everyone(s.a.q.N) || out.Epoch != testEpoch || out.Proposer != testProposer {
			s.t.Fatalf("%s caused %+v", input, out)
		}
		if promises {
			s.journal = append(s.journal, out.Message)
		}
		got = append(got, describe(&out.Message))
	}
	for _, round := range step.Toss {
		got = append(got, fmt.Sprint("toss ", round))
	}
	for _, r := range step.Resend {
		got = append(got, fmt.Sprintf("resend %d-%d to %d", r.First, r.Last, r.Peer))
	}
	for _, fault := range step.Faults {
		got = append(got, fmt.Sprintf("%s by %d", fault.Kind, fault.Replica))
	}
	if value, _ := s.a.Decision(); step.Decided {
		got = append(got, fmt.Sprint("decide ", value))
	}
	if joined := strings.Join(got, "; "); joined != want {
		s.t.Fatalf("%s caused %q, want %q", input, joined, want)
	}
}

func describe(m *wire.Message) string {
	switch m.Kind {
	case wire.KindVote, wire.KindFinish:
		return fmt.Sprintf("%v(%d)", m.Kind, m.Value)
	case wire.KindConf:
		return fmt.Sprintf("CONF(%d,%s)", m.Round, [...]string{"{}", "{0}", "{1}", "{0,1}"}[m.Value])
	}
	return fmt.Sprintf("%v(%d,%d)", m.Kind, m.Round, m.Value)
}

// replicas lists count replicas from first on.
func replicas(first, count int) (list []int) {
	for i := range count {
		list = append(list, first+i)
	}
	return list
}
