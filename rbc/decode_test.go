package rbc

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"
	"testing"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/wire"
)

// decodeFrom decodes from the positions in a bit mask. It returns nil for a dead root.
func decodeFrom(code *Code, d *dispersal, positions uint) []byte {
	decoding := &Decoding{code: code, candidate: &candidate{root: d.tree.Root()}}
	for position, data := range d.shards {
		if positions>>position&1 == 1 {
			decoding.shards = append(decoding.shards, shard{position: position, data: data, leaf: merkle.Leaf(data)})
		}
	}
	decoding.Run()
	if decoding.word == nil {
		return nil
	}
	defer decoding.word.Release()
	return append([]byte{}, decoding.word.Value()...)
}

// sufficientSets lists every set of at least k positions.
func sufficientSets(code *Code) (sets []uint) {
	for set := range uint(1) << code.q.M {
		if bits.OnesCount(set) >= code.q.Decode() {
			sets = append(sets, set)
		}
	}
	return sets
}

func countingBytes(size int) []byte {
	value := make([]byte, size)
	for i := range value {
		value[i] = byte(i + 1)
	}
	return value
}

func TestAnyKShardsRebuildAnyLength(t *testing.T) {
	for name, n := range map[string]int{"beat": 7, "mib5": 6, "mib7b": 8} {
		code := newTestCode(t, name, n)
		sizes := []int{testMaxValue}
		for size := range 2*code.q.Decode() + 2 { // 0, 1 and k±1, with and without the length
			sizes = append(sizes, size)
		}
		for _, size := range sizes {
			value := countingBytes(size)
			d := disperse(t, code, value)
			for _, set := range sufficientSets(code) {
				if got := decodeFrom(code, d, set); got == nil || !bytes.Equal(got, value) {
					t.Fatalf("%s: %d bytes from shards %b: got %x", name, size, set, got)
				}
			}
		}
	}
}

// A proposer encodes its value again after a restart, in whatever buffer it gets.
func TestTheRootDependsOnTheValueAlone(t *testing.T) {
	code := newTestCode(t, "mib5", 6)
	want := disperse(t, code, []byte("x")).tree.Root()
	dirty := []*Codeword{encode(t, code, countingBytes(200)), encode(t, code, countingBytes(200))}
	for _, word := range dirty {
		word.Release()
	}
	if disperse(t, code, []byte("x")).tree.Root() != want {
		t.Error("old bytes of a buffer got into the padding")
	}
}

// forgeries are the ways to put a valid tree over shards that encode no value.
func forgeries(t testing.TB, code *Code) map[string]func(shards [][]byte) {
	recode := func(shards [][]byte) {
		if err := code.encoder.Encode(shards); err != nil {
			t.Fatal(err)
		}
	}
	all := map[string]func([][]byte){
		"a length one beyond the data": func(shards [][]byte) {
			binary.BigEndian.PutUint32(shards[0], uint32(len(shards[0])*code.q.Decode()-lengthSize+1))
			recode(shards)
		},
		"the largest length": func(shards [][]byte) {
			binary.BigEndian.PutUint32(shards[0], math.MaxUint32)
			recode(shards)
		},
	}
	if code.q.Decode() < lengthSize {
		all["no room for a length"] = func(shards [][]byte) {
			for i := range shards {
				shards[i] = []byte{0}
			}
		}
	}
	for at := range code.q.M {
		all[fmt.Sprint("a flipped bit in shard ", at)] = func(shards [][]byte) { shards[at][len(shards[at])-1] ^= 1 }
		all[fmt.Sprint("a longer shard ", at)] = func(shards [][]byte) { shards[at] = append(shards[at], 0) }
		all[fmt.Sprint("a shorter shard ", at)] = func(shards [][]byte) { shards[at] = shards[at][1:] }
	}
	return all
}

// Exactly k shards always fit some codeword, so only the root can give a forgery away.
func TestAForgeryIsDeadWhicheverShardsArrive(t *testing.T) {
	for name, n := range map[string]int{"beat": 4, "mib5": 6} {
		code := newTestCode(t, name, n)
		for forgery, edit := range forgeries(t, code) {
			d := disperse(t, code, countingBytes(100), edit)
			for _, set := range sufficientSets(code) {
				if got := decodeFrom(code, d, set); got != nil {
					t.Fatalf("%s: %s, from shards %b: got %x", name, forgery, set, got)
				}
			}
		}
	}
}

func spoilLastShard(shards [][]byte) { shards[len(shards)-1][0] ^= 1 }

func TestMBCNeverVouchesForADeadRoot(t *testing.T) {
	s := newScript(t, "mib5", 6, 0, 1)
	s.define("X", spoilLastShard)
	s.from([]int{0, 2, 3, 4}, witness, "X", "bad-codeword by 0")
	s.from([]int{5}, witness, "X", "")
	s.init("X", "")
}

func TestMBCDoesNotDeliverADeadRootThatItWitnessed(t *testing.T) {
	s := newScript(t, "mib5", 6, 0, 1)
	s.define("X", spoilLastShard)
	s.init("X", witnessOf6("X"))
	s.from([]int{0, 2, 3, 4}, witness, "X", "bad-codeword by 0")
	s.from([]int{5}, witness, "X", "")
}

func TestAVIDSendsNoReadyForADeadRoot(t *testing.T) {
	s := newScript(t, "beat", 4, 0, 1)
	s.define("X", spoilLastShard)
	s.init("X", witnessOf4("X"))
	s.from([]int{0, 2}, witness, "X", "bad-codeword by 0")
	s.from([]int{3}, witness, "X", "")
}

func TestAProofHoldsOnlyAtItsSendersPosition(t *testing.T) {
	s := newScript(t, "mib5", 6, 0, 1)
	for position := range 6 {
		if position != 1 {
			s.handle(0, s.words["A"].message(wire.KindInit, 0, position), "bad-proof by 0")
		}
		if position != 2 {
			s.handle(2, s.words["A"].message(witness, 0, position), "bad-proof by 2")
		}
	}
	if s.b.Roots() != 0 {
		t.Error("bad proofs left state behind")
	}
	s.init("A", witnessOf6("A"))

	learner := newScript(t, "mib7", 8, 0, 7)
	learner.handle(2, learner.words["A"].message(learn, 0, 3), "bad-proof by 2")
}

func TestDamagedShardsAndProofsAreRefused(t *testing.T) {
	s := newScript(t, "mib5", 6, 0, 1)
	for _, damage := range []func(*wire.Message){
		func(m *wire.Message) { m.Body = m.Body[1:] },
		func(m *wire.Message) { m.Proof[0] ^= 1 },
		func(m *wire.Message) { m.Proof[len(m.Proof)-1] ^= 1 },
		func(m *wire.Message) { m.Proof = m.Proof[:wire.RootSize] },
		func(m *wire.Message) { m.Proof = append(m.Proof, 0) },
	} {
		m := s.words["A"].message(witness, 0, 2)
		damage(&m)
		s.handle(2, m, "bad-proof by 2")
	}
	s.words["X"] = disperse(t, s.code, make([]byte, testMaxValue+s.code.q.Decode()))
	s.init("X", "malformed by 0")
}
