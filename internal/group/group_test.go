package group

import (
	"bytes"
	"encoding"
	"math/rand/v2"
	"testing"

	circl "github.com/cloudflare/circl/group"
)

var reference = circl.Ristretto255

func marshal(t *testing.T, value encoding.BinaryMarshaler) []byte {
	b, err := value.MarshalBinary()
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestArithmeticAgreesWithCircl(t *testing.T) {
	same := func(what string, got *Point, want circl.Element) {
		t.Helper()
		if !bytes.Equal(AppendPoint(nil, got), marshal(t, want)) {
			t.Fatalf("%s differs", what)
		}
	}
	sum, total := NewSum(0), reference.Identity()
	for i := range 200 { // the library changes its algorithm at 190 terms
		message := []byte{byte(i)}
		p, q := HashToPoint("test", message), reference.HashToElement(message, []byte("test"))
		k := reference.HashToScalar(message, []byte("scalar"))
		var s Scalar
		if !DecodeScalar(&s, marshal(t, k)) {
			t.Fatal("a scalar of circl was refused")
		}
		product := reference.NewElement().Mul(q, k)
		sum.Add(&s, p)
		total.Add(total, product)
		same("hash", p, q)
		if i < 8 || i == 199 {
			same("product", new(Point).Mul(p, &s), product)
			same("table", NewTable(p).Mul(new(Point), &s), product)
			same("generator", Generator.Mul(new(Point), &s), reference.NewElement().MulGen(k))
			same("multi-scalar sum", MultiScalar(new(Point), sum), total)
			same("plain sum", TermByTerm(new(Point), sum), total)
		}
	}
}

func FuzzDecode(f *testing.F) {
	generator := AppendPoint(nil, Generator.Point)
	topBit := bytes.Clone(generator)
	topBit[31] |= 0x80
	prime := append(append([]byte{0xed}, bytes.Repeat([]byte{0xff}, 30)...), 0x7f) // the identity, unreduced
	order := []byte("\xed\xd3\xf5\x5c\x1a\x63\x12\x58\xd6\x9c\xf7\xa2\xde\xf9\xde\x14\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x10")
	for _, seed := range [][]byte{nil, generator, generator[:31], append(generator, 0), topBit, prime, order, make([]byte, Size)} {
		f.Add(seed)
	}
	random := rand.NewChaCha8([32]byte{})
	for range 100 {
		b := make([]byte, Size)
		_, _ = random.Read(b)
		f.Add(b)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		var p Point
		q := reference.NewElement()
		want := len(b) == Size && q.UnmarshalBinary(b) == nil && !q.IsIdentity()
		if got := DecodePoint(&p, b); got != want || got && !bytes.Equal(AppendPoint(nil, &p), b) {
			t.Errorf("point %x: accepted %v, circl %v", b, got, want)
		}
		var s Scalar
		want = reference.NewScalar().UnmarshalBinary(b) == nil
		if got := DecodeScalar(&s, b); got != want || got && !bytes.Equal(AppendScalar(nil, &s), b) {
			t.Errorf("scalar %x: accepted %v, circl %v", b, got, want)
		}
	})
}

func TestTranscriptSeparatesFields(t *testing.T) {
	seen := map[Digest]bool{}
	for _, fields := range [][]string{{"ab"}, {"a", "b"}, {"ab", ""}, {"a", "", "b"}, {"a", "b", ""}, {"b", "a"}} {
		transcript := NewTranscript(fields[0])
		for _, field := range fields[1:] {
			transcript = transcript.Bytes([]byte(field))
		}
		if seen[transcript.Digest()] {
			t.Errorf("%q collides", fields)
		}
		seen[transcript.Digest()] = true
	}
}

func TestWeightsAreDistinctAndFollowTheSeed(t *testing.T) {
	seen := map[string]bool{}
	for seed := range byte(2) {
		for _, w := range Weights(Digest{seed}, 300)[1:] {
			seen[string(AppendScalar(nil, &w))] = true
		}
	}
	if len(seen) != 2*299 {
		t.Errorf("only %d distinct weights", len(seen))
	}
}

func TestHedgeUsesEveryInput(t *testing.T) {
	seed := func(secret, random byte, domain, subject string) Digest {
		d, err := NewHedge([Size]byte{secret}, bytes.NewReader(bytes.Repeat([]byte{random}, Size))).Seed(domain, []byte(subject))
		if err != nil {
			t.Fatal(err)
		}
		return d
	}
	first := seed(0, 0, "d", "s")
	for i, d := range []Digest{seed(0, 0, "d", "s"), seed(1, 0, "d", "s"), seed(0, 1, "d", "s"), seed(0, 0, "e", "s"), seed(0, 0, "d", "t")} {
		if (d == first) != (i == 0) {
			t.Errorf("case %d: equal is %v", i, d == first)
		}
	}
}
