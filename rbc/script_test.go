package rbc

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

const (
	testEpoch    = 7
	testMaxValue = 4096
)

func newTestCode(t testing.TB, name string, n int) *Code {
	t.Helper()
	spec, err := protocol.Lookup(name)
	if err != nil {
		t.Fatal(err)
	}
	f, err := spec.Faults(n, 0)
	if err != nil {
		t.Fatal(err)
	}
	code, err := NewCode(spec.Broadcast, spec.Quorum(n, f), testMaxValue)
	if err != nil {
		t.Fatal(err)
	}
	return code
}

func encode(t testing.TB, code *Code, value []byte) *Codeword {
	t.Helper()
	word := code.NewCodeword(len(value))
	copy(word.Value(), value)
	if err := code.Encode(word); err != nil {
		t.Fatal(err)
	}
	return word
}

// dispersal is any shards under a valid tree, as a Byzantine proposer can make.
type dispersal struct {
	shards [][]byte
	tree   *merkle.Tree
}

// disperse encodes a value, and lets each edit change the shards before they are hashed.
func disperse(t testing.TB, code *Code, value []byte, edits ...func(shards [][]byte)) *dispersal {
	t.Helper()
	word := encode(t, code, value)
	defer word.Release()
	d := &dispersal{}
	for _, shard := range word.shards {
		d.shards = append(d.shards, bytes.Clone(shard))
	}
	for _, edit := range edits {
		edit(d.shards)
	}
	var leaves []merkle.Hash
	for _, shard := range d.shards {
		leaves = append(leaves, merkle.Leaf(shard))
	}
	d.tree = merkle.Build(leaves)
	return d
}

func (d *dispersal) message(kind wire.Kind, proposer, position int) wire.Message {
	root := d.tree.Root()
	m := wire.Message{Kind: kind, Epoch: testEpoch, Proposer: uint8(proposer), Proof: root[:]}
	if kind.HasShard() {
		m.Proof, m.Body = d.tree.AppendProof(m.Proof, position), d.shards[position]
	}
	return m
}

// receive passes encoded bytes to an instance, with or without their frame.
// Without, the bytes are gone afterwards. It returns the frame.
func receive(t testing.TB, b *Instance, from int, data []byte, alone bool, step *Step) *wire.Buffer {
	t.Helper()
	frame := wire.CopyBuffer(data)
	var m wire.Message
	if _, err := m.Decode(frame.B); err != nil {
		t.Fatal(err)
	}
	if alone {
		b.Handle(from, &m, frame, step)
	} else {
		b.Handle(from, &m, nil, step)
		clear(frame.B)
		frame.Release()
	}
	return frame
}

// script drives one replica. Each input states all that it must cause, such as
// "WITNESS! A to 1 2; deliver A", where ! marks a promise.
type script struct {
	t              *testing.T
	code           *Code
	proposer, self int
	b              Instance
	words          map[string]*dispersal
	journal        [][]byte
	inputs         int
}

func newScript(t *testing.T, name string, n, proposer, self int) *script {
	s := &script{t: t, code: newTestCode(t, name, n), proposer: proposer, self: self, words: map[string]*dispersal{}}
	s.b = New(s.code, testEpoch, proposer, self)
	t.Cleanup(func() { s.b.Close() })
	for _, word := range []string{"A", "B", "C"} {
		s.define(word)
	}
	return s
}

func valueOf(word string) []byte { return bytes.Repeat([]byte(word), 41) }

func (s *script) define(word string, edits ...func(shards [][]byte)) {
	s.words[word] = disperse(s.t, s.code, valueOf(word), edits...)
}

// from has each sender send its rightful message. Only the last may cause anything.
func (s *script) from(senders []int, kind wire.Kind, word, want string) {
	s.t.Helper()
	for i, sender := range senders {
		holder := sender
		if kind == wire.KindInit {
			holder = s.self
		}
		expected := ""
		if i == len(senders)-1 {
			expected = want
		}
		s.handle(sender, s.words[word].message(kind, s.proposer, s.b.position(holder)%s.code.q.M), expected)
	}
}

func (s *script) init(word, want string) {
	s.t.Helper()
	s.from([]int{s.proposer}, wire.KindInit, word, want)
}

func (s *script) handle(from int, m wire.Message, want string) {
	s.t.Helper()
	var step Step
	s.inputs++
	receive(s.t, &s.b, from, m.Append(nil), s.inputs%2 == 0, &step)
	s.expect(fmt.Sprintf("%v from %d", m.Kind, from), &step, want)
}

func (s *script) restart(want string) {
	s.t.Helper()
	s.b.Close()
	s.b = New(s.code, testEpoch, s.proposer, s.self)
	var step Step
	for _, record := range s.journal {
		record = bytes.Clone(record)
		var m wire.Message
		if _, err := m.Decode(record); err != nil {
			s.t.Fatal(err)
		}
		if err := s.b.Restore(&m, &step); err != nil {
			s.t.Fatal(err)
		}
		clear(record)
	}
	s.expect("restart", &step, want)
}

// expect runs the step's decodings and compares all that came of it.
func (s *script) expect(input string, step *Step, want string) {
	s.t.Helper()
	for i := 0; i < len(step.Decode); i++ {
		step.Decode[i].Run()
		s.b.Decoded(step.Decode[i], step)
	}
	var got []string
	for i := range step.Send {
		got = append(got, s.describe(&step.Send[i]))
	}
	for _, fault := range step.Faults {
		got = append(got, fmt.Sprintf("%s by %d", fault.Kind, fault.Replica))
	}
	if step.Delivered {
		word := string(s.b.Value()[:1])
		if !bytes.Equal(s.b.Value(), valueOf(word)) {
			word = fmt.Sprintf("%q", s.b.Value())
		}
		got = append(got, "deliver "+word)
	}
	if joined := strings.Join(got, "; "); joined != want {
		s.t.Fatalf("%s caused %q, want %q", input, joined, want)
	}
}

// describe names the word only if the message has the right shard and proof of it.
func (s *script) describe(out *wire.Outgoing) string {
	text, holder := out.Kind.String(), s.self
	if out.Promise {
		text, s.journal = text+"!", append(s.journal, out.Append(nil))
	}
	var receivers []string
	for replica := range s.code.q.N {
		if out.To.Has(replica) && replica != s.self {
			receivers = append(receivers, fmt.Sprint(replica))
			if out.Kind == wire.KindInit {
				holder = replica
			}
		}
	}
	for word, d := range s.words {
		if m := d.message(out.Kind, s.proposer, s.b.position(holder)); slices.Equal(m.Append(nil), out.Append(nil)) {
			text += " " + word
		}
	}
	return text + " to " + strings.Join(receivers, " ")
}
