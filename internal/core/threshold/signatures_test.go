package threshold

import (
	"crypto/ed25519"
	"crypto/sha512"
	"slices"
	"testing"

	"github.com/oasisprotocol/curve25519-voi/curve/scalar"
)

func TestSignaturesMatchTheStandardLibrary(t *testing.T) {
	c, message := deal(t, 4, 1), []byte("header")
	s := c.suite(2)
	signature := s.Sign(message)
	if signature != [64]byte(ed25519.Sign(c.secrets[2].Signing, message)) {
		t.Error("the signature differs")
	}
	for signer := -1; signer <= 4; signer++ {
		if s.Verify(signer, message, signature) != (signer == 2) || s.Verify(signer, nil, signature) {
			t.Errorf("wrong verdict for signer %d", signer)
		}
	}
	for i := range signature {
		changed := signature
		changed[i] ^= 0x80
		if s.Verify(2, message, changed) {
			t.Errorf("accepted a change at byte %d", i)
		}
	}
}

// A faulty signer can make signatures on which Ed25519 verifiers disagree.
func TestOddSignaturesGetTheStandardVerdict(t *testing.T) {
	c, message := deal(t, 4, 1), []byte("header")
	expanded := sha512.Sum512(c.secrets[0].Signing.Seed())
	expanded[0], expanded[31] = expanded[0]&248, expanded[31]&127|64 // RFC 8032's clamping
	secret := must(scalar.NewFromBytesModOrder(expanded[:32]))
	for name, r := range map[string][32]byte{"identity": {1}, "order 4": {}, "non-canonical identity": {0: 1, 31: 0x80}} {
		hash := sha512.Sum512(slices.Concat(r[:], c.public.Signing[0], message))
		k := must(scalar.NewFromBytesModOrderWide(hash[:]))
		signature := slices.Concat(r[:], must(k.Mul(k, secret).MarshalBinary()))
		want := ed25519.Verify(c.public.Signing[0], message, signature)
		if got := c.suite(1).Verify(0, message, [64]byte(signature)); got != want || want != (name == "identity") {
			t.Errorf("R = %s: accepted %v, standard library %v", name, got, want)
		}
	}
}
