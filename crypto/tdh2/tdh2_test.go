package tdh2

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/group"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func schemes(t testing.TB, n, f int) (all []*Scheme) {
	public, secrets, err := keys.Deal(n, f, rand.NewChaCha8([32]byte{}))
	if err != nil {
		t.Fatal(err)
	}
	for _, secret := range secrets {
		all = append(all, must(New(public, secret, rand.NewChaCha8([32]byte{}))))
	}
	return all
}

func encrypt(t testing.TB, s *Scheme, plain, label string) Ciphertext {
	c := Ciphertext{[]byte(label), make([]byte, len(plain)+Overhead)}
	if err := s.Encrypt(c.Bytes, []byte(plain), c.Label); err != nil {
		t.Fatal(err)
	}
	return c
}

// open returns the first scheme's opening with the shares of the others.
func open(t testing.TB, ciphertexts []Ciphertext, all []*Scheme, replicas ...int) *Opening {
	o := must(all[replicas[0]].Open(ciphertexts))
	for _, i := range replicas[1:] {
		if !o.Add(i, must(all[i].Open(ciphertexts)).Shares()) {
			t.Fatalf("the shares of %d were refused", i)
		}
	}
	return o
}

func TestAnyPairGivesTheSameVerdicts(t *testing.T) {
	all := schemes(t, 4, 1)
	good, badBody, cut := encrypt(t, all[0], "hello", "a"), encrypt(t, all[1], "hello", "b"), encrypt(t, all[1], "", "c")
	badBody.Bytes[CapsuleSize] ^= 1
	cut.Bytes = cut.Bytes[:Overhead-1]
	ciphertexts := []Ciphertext{{}, badBody, {[]byte("copy"), good.Bytes}, good, cut}
	for i := range all {
		for j := range i {
			o, plain := open(t, ciphertexts, all, i, j), make([]byte, 5)
			for position, valid := range []bool{false, true, false, true, false} {
				if o.Valid(position) != valid || position != 3 && !errors.Is(o.Decrypt(plain, position), ErrUndecryptable) {
					t.Errorf("replicas %d and %d: wrong verdict at %d", i, j, position)
				}
			}
			if err := o.Decrypt(plain, 3); err != nil || string(plain) != "hello" {
				t.Errorf("replicas %d and %d: got %q, %v", i, j, plain, err)
			}
		}
	}
}

func TestEveryChangedByteIsRefused(t *testing.T) {
	all := schemes(t, 4, 1)
	neighbour, original := encrypt(t, all[0], "", "a"), encrypt(t, all[0], "x", "b")
	for i := range original.Bytes {
		for _, flip := range []byte{2, 0x80} {
			changed := Ciphertext{original.Label, bytes.Clone(original.Bytes)}
			changed.Bytes[i] ^= flip
			o := open(t, []Ciphertext{neighbour, changed}, all, 0, 1)
			if o.Valid(1) != (i >= CapsuleSize) || !errors.Is(o.Decrypt(make([]byte, 1), 1), ErrUndecryptable) {
				t.Fatalf("accepted a change at byte %d", i)
			}
			if err := o.Decrypt(nil, 0); err != nil {
				t.Fatalf("a change at byte %d spoiled another ciphertext: %v", i, err)
			}
		}
	}
}

// craft builds a capsule with chosen logarithms for U, Ū, W and W̄, and answers
// the challenge as if the first and third were r and t.
func craft(s *Scheme, logs ...uint64) []Ciphertext {
	b := make([]byte, group.Size)
	var k [4]group.Scalar
	for i, base := range []*group.Table{group.Generator, secondGenerator, group.Generator, secondGenerator} {
		b = group.AppendPoint(b, base.Mul(new(group.Point), k[i].SetUint64(logs[i])))
	}
	e := s.challenge(nil, b)
	b = group.AppendScalar(b, e.Add(&k[2], e.Mul(&e, &k[0])))
	return []Ciphertext{{Bytes: append(b, make([]byte, tagSize)...)}}
}

func TestCraftedCapsules(t *testing.T) {
	s := schemes(t, 4, 1)[0]
	if !must(s.Open(craft(s, 5, 5, 9, 9))).Valid(0) {
		t.Fatal("a true proof was refused")
	}
	for _, logs := range [][]uint64{{5, 6, 9, 9}, {5, 5, 9, 8}, {0, 0, 9, 9}, {5, 5, 0, 0}} {
		if must(s.Open(craft(s, logs...))).Valid(0) {
			t.Errorf("accepted logarithms %v", logs)
		}
	}
}

func TestBadCapsulesCannotCancel(t *testing.T) {
	s := schemes(t, 4, 1)[0]
	a, b := encrypt(t, s, "", "a"), encrypt(t, s, "", "b")
	a.Bytes[responseOffset+8]++
	b.Bytes[responseOffset+8]--
	if o := must(s.Open([]Ciphertext{a, b})); o.Valid(0) || o.Valid(1) {
		t.Error("opposite errors in two responses were accepted")
	}
}

func TestCallerMistakesAreNotBlamedOnTheEncryptor(t *testing.T) {
	all := schemes(t, 7, 2)
	ciphertexts := []Ciphertext{encrypt(t, all[0], "hello", "a")}
	for name, err := range map[string]error{
		"f shares":         open(t, ciphertexts, all, 0, 1).Decrypt(make([]byte, 5), 0),
		"short plaintext":  open(t, ciphertexts, all, 0, 1, 2).Decrypt(make([]byte, 4), 0),
		"short ciphertext": all[0].Encrypt(make([]byte, Overhead), []byte{1}, nil),
	} {
		if err == nil || errors.Is(err, ErrUndecryptable) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestEncryptionIsFreshAndReplaysInPlace(t *testing.T) {
	s := schemes(t, 4, 1)[0]
	first := encrypt(t, s, "hello", "a")
	if bytes.Equal(first.Bytes[CapsuleSize:], encrypt(t, s, "hello", "a").Bytes[CapsuleSize:]) {
		t.Error("a body key was used twice")
	}
	again := make([]byte, len(first.Bytes))
	plain := append(again[:CapsuleSize], "hello"...)[CapsuleSize:]
	if err := schemes(t, 4, 1)[0].Encrypt(again, plain, first.Label); err != nil || !bytes.Equal(again, first.Bytes) {
		t.Errorf("the same seed gave another ciphertext (%v)", err)
	}
}

// A restored snapshot of a machine repeats its generator and its epoch.
func TestARepeatedGeneratorRepeatsNoSecret(t *testing.T) {
	restored := func() *Scheme { return schemes(t, 4, 1)[0] }
	common := strings.Repeat("x", 5000)
	a, b := encrypt(t, restored(), common+"a", "label"), encrypt(t, restored(), common+"b", "label")
	for at := 0; at <= CapsuleSize; at += group.Size {
		if bytes.Equal(a.Bytes[at:][:group.Size], b.Bytes[at:][:group.Size]) {
			t.Errorf("two plaintexts give the same bytes at %d", at)
		}
	}
	// Two proofs with one nonce would give the key share away, as (z-z')/(c-c').
	all := schemes(t, 4, 1)
	var c, z [2]group.Scalar
	for i, ciphertext := range []Ciphertext{a, b} {
		shares := must(restored().Open([]Ciphertext{ciphertext})).Shares()
		if !must(all[1].Open([]Ciphertext{ciphertext})).Add(0, shares) ||
			!group.DecodeScalar(&c[i], shares[group.Size:][:group.Size]) || !group.DecodeScalar(&z[i], shares[2*group.Size:]) {
			t.Fatal("the shares are not valid")
		}
	}
	var guess group.Scalar
	guess.Mul(z[0].Sub(&z[0], &z[1]), guess.Invert(c[0].Sub(&c[0], &c[1])))
	if _, secrets, _ := keys.Deal(4, 1, rand.NewChaCha8([32]byte{})); [32]byte(group.AppendScalar(nil, &guess)) == secrets[0].Decryption {
		t.Error("two share proofs reveal the key share")
	}
}

func FuzzCiphertext(f *testing.F) {
	all := schemes(f, 4, 1)
	good := encrypt(f, all[0], "hello", "a")
	f.Add(good.Bytes)
	f.Add(make([]byte, Overhead))
	f.Fuzz(func(t *testing.T, b []byte) {
		o := open(t, []Ciphertext{good, {good.Label, b}}, all, 0, 1)
		sameCapsule := len(b) >= Overhead && bytes.HasPrefix(b, good.Bytes[:CapsuleSize])
		opens := o.Decrypt(make([]byte, len(b)), 1) == nil
		if !o.Valid(0) || o.Valid(1) != sameCapsule || opens != bytes.Equal(b, good.Bytes) {
			t.Errorf("wrong verdict on %x", b)
		}
	})
}

func FuzzShares(f *testing.F) {
	all := schemes(f, 4, 1)
	ciphertexts := []Ciphertext{encrypt(f, all[0], "", "a"), encrypt(f, all[0], "", "b")}
	o, good := open(f, ciphertexts, all, 0), open(f, ciphertexts, all, 1).Shares()
	f.Add(1, good)
	f.Add(-1, make([]byte, len(good)))
	f.Fuzz(func(t *testing.T, sender int, b []byte) {
		if o.Add(sender, b) != (sender == 1 && bytes.Equal(b, good)) {
			t.Errorf("wrong verdict on %x from %d", b, sender)
		}
	})
}
