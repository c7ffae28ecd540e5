package wire

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
)

func randomBytes(random *rand.Rand, least, most int) []byte {
	data := make([]byte, least+random.IntN(min(most-least, 400)+1))
	for i := range data {
		data[i] = byte(random.Uint32())
	}
	return data
}

func knownKinds() (kinds []Kind) {
	for number := range shapes {
		if Kind(number).known() {
			kinds = append(kinds, Kind(number))
		}
	}
	return kinds
}

func randomMessage(random *rand.Rand, kind Kind) Message {
	s := &shapes[kind]
	m := Message{
		Kind: kind, Epoch: random.Uint64() >> random.IntN(65), Value: s.minValue + uint8(random.IntN(int(s.maxValue-s.minValue)+1)),
		Proof: randomBytes(random, s.minProof, s.maxProof), Body: randomBytes(random, s.minBody, s.maxBody),
	}
	if s.proposer {
		m.Proposer = uint8(random.Uint32())
	}
	if s.round {
		m.Round = random.Uint32() >> random.IntN(33)
	}
	return m
}

func sameMessage(a, b Message) bool {
	return a.Kind == b.Kind && a.Epoch == b.Epoch && a.Round == b.Round && a.Proposer == b.Proposer && a.Value == b.Value &&
		bytes.Equal(a.Proof, b.Proof) && bytes.Equal(a.Body, b.Body)
}

func TestFramesOfEveryKindRoundTrip(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		var sent []Message
		var frame []byte
		for _, kind := range knownKinds() {
			m := randomMessage(random, kind)
			sent, frame = append(sent, m), m.Append(frame)
		}
		var got Message // reused, as a receiver does
		for _, want := range sent {
			var err error
			if frame, err = got.Decode(frame); err != nil || !sameMessage(got, want) {
				t.Fatalf("sent %+v, got %+v, %v", want, got, err)
			}
		}
		if len(frame) != 0 {
			t.Fatalf("%d bytes left over", len(frame))
		}
	}
}

// Journals outlive the program that wrote them.
func TestTheFormatIsFixed(t *testing.T) {
	names := "INIT WITNESS WITNESS-ROOT READY LEARN VOTE BVAL AUX CONF FINISH COIN DECRYPT SIGNATURE STATUS HAND-OVER FETCH BLOCKS PROPOSAL"
	for i, name := range strings.Fields(names) {
		if got := Kind(i + 1).String(); got != name {
			t.Errorf("kind %d is %s, want %s", i+1, got, name)
		}
	}
	for want, m := range map[string]Message{
		"090503ac02070000": {Kind: KindConf, Proposer: 5, Value: 3, Epoch: 300, Round: 7},
		"02010009002002" + strings.Repeat("aa", RootSize) + "6869": {
			Kind: KindWitness, Proposer: 1, Epoch: 9, Proof: bytes.Repeat([]byte{0xAA}, RootSize), Body: []byte("hi"),
		},
	} {
		if got := hex.EncodeToString(m.Append(nil)); got != want {
			t.Errorf("%v encodes as %s, want %s", m.Kind, got, want)
		}
	}
}

func TestGapsBetweenKindsAreRefused(t *testing.T) {
	for number := range shapes {
		m := Message{Kind: Kind(number)}
		_, err := m.Decode(m.Append(nil))
		if unknown := err != nil && strings.Contains(err.Error(), "unknown kind"); unknown == m.Kind.known() {
			t.Errorf("%v: %v", m.Kind, err)
		}
		if m.Kind.known() && (m.Kind.Version() == 1) != (m.Kind <= KindProposal) {
			t.Errorf("%v counts as version %d", m.Kind, m.Kind.Version())
		}
	}
}

func TestEveryTruncationIsRefused(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for _, kind := range knownKinds() {
		m := randomMessage(random, kind)
		data := m.Append(nil)
		for size := range data {
			if _, err := m.Decode(data[:size]); !errors.Is(err, ErrMalformed) {
				t.Fatalf("%v cut to %d of %d bytes: %v", kind, size, len(data), err)
			}
		}
	}
}

func TestARefusalNamesTheField(t *testing.T) {
	head := func(kind Kind, proposer, value uint8, round, proof, body uint64) []byte {
		data := []byte{byte(kind), proposer, value}
		for _, number := range []uint64{1, round, proof, body} {
			data = binary.AppendUvarint(data, number)
		}
		return append(data, make([]byte, 1000)...)
	}
	for i, c := range []struct {
		data []byte
		want string
	}{
		{head(0, 0, 0, 0, 0, 0), "unknown kind 0"},
		{head(KindProposal+1, 0, 0, 0, 0, 0), "unknown kind"},
		{head(KindVote, 0, 2, 0, 0, 0), "value"},
		{head(KindConf, 0, 0, 0, 0, 0), "value"},
		{head(KindConf, 0, 4, 0, 0, 0), "value"},
		{head(KindSignature, 1, 0, 0, 0, 64), "proposer"},
		{head(KindVote, 0, 0, 1, 0, 0), "round"},
		{head(KindBVal, 0, 0, math.MaxUint32+1, 0, 0), "round"},
		{head(KindReady, 0, 0, 0, RootSize-1, 0), "proof length"},
		{head(KindInit, 0, 0, 0, maxProof+1, 1), "proof length"},
		{head(KindInit, 0, 0, 0, RootSize, 0), "body length"},
		{head(KindInit, 0, 0, 0, RootSize, math.MaxUint64-RootSize+1), "body length"}, // the sum wraps to zero
		{head(KindInit, 0, 0, 0, RootSize, maxBody), "truncated"},
		{head(KindSignature, 0, 0, 0, 0, 63), "body length"},
		{head(KindStatus, 0, 0, 0, 0, statusSize-1), "body length"},
		{head(KindHandOver, 0, 0, 0, 0, sinceSize), "body length"},
		{[]byte{byte(KindVote), 0, 0, 0x81, 0, 0, 0, 0}, "bad number"}, // 1, padded
		{append([]byte{byte(KindVote), 0, 0}, bytes.Repeat([]byte{0xFF}, 20)...), "bad number"},
	} {
		var m Message
		if _, err := m.Decode(c.data); !errors.Is(err, ErrMalformed) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("case %d: got %v, want %q", i, err, c.want)
		}
	}
}

func TestDecodingCopiesNothing(t *testing.T) {
	m := Message{Kind: KindInit, Epoch: math.MaxUint64, Proof: make([]byte, maxProof), Body: []byte{1}}
	if size := len(m.AppendHead(nil)); size > MaxHeadSize {
		t.Errorf("a head of %d bytes exceeds MaxHeadSize", size)
	}
	data := append(m.Append(nil), "next"...)
	var err error
	if allocations := testing.AllocsPerRun(10, func() { _, err = m.Decode(data) }); allocations != 0 || err != nil {
		t.Fatalf("%v allocations, %v", allocations, err)
	}
	if &m.Body[0] != &data[len(data)-5] || cap(m.Body) != len(m.Body) || cap(m.Proof) != len(m.Proof) {
		t.Error("Proof and Body must point into the frame, with no room to overwrite what follows")
	}
}

func TestControlMessagesRoundTrip(t *testing.T) {
	overTheWire := func(m Message) (got *Message) {
		got = &Message{}
		if _, err := got.Decode(m.Append(nil)); err != nil {
			t.Fatal(err)
		}
		return got
	}
	status := Status{Height: math.MaxUint64, Certified: 3, Stable: 2, Oldest: 1}
	if got := overTheWire(status.Message()).Status(); got != status {
		t.Errorf("got %+v", got)
	}
	if got := overTheWire(HandOver{Since: 1 << 40, Batch: []byte("batch")}.Message()).HandOver(); got.Since != 1<<40 || string(got.Batch) != "batch" {
		t.Errorf("got %+v", got)
	}
}

// FuzzDecode checks that whatever decodes has one encoding and is safe to read.
func FuzzDecode(f *testing.F) {
	random := rand.New(rand.NewPCG(5, 6))
	for _, kind := range knownKinds() {
		m := randomMessage(random, kind)
		f.Add(m.Append(nil))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var m Message
		rest, err := m.Decode(data)
		if err != nil {
			if !errors.Is(err, ErrMalformed) {
				t.Fatal(err)
			}
			return
		}
		if again := append(m.Append(nil), rest...); !bytes.Equal(again, data) {
			t.Fatalf("%x encodes again as %x", data, again)
		}
		body := m.Body
		switch m.Kind {
		case KindStatus:
			body = m.Status().Message().Body
		case KindHandOver:
			body = m.HandOver().Message().Body
		}
		if !bytes.Equal(body, m.Body) {
			t.Fatalf("the body %x of %v encodes again as %x", m.Body, m.Kind, body)
		}
	})
}
