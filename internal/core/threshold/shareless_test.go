package threshold

import (
	"bytes"
	"testing"

	"github.com/mibft/mib/crypto/keys"
)

func TestAReplicaWithoutSharesNeedsOneMore(t *testing.T) {
	c := deal(t, 6, 1)
	without := func(signer, number int) Suite {
		return New(c.id, c.public, &keys.Secret{Replica: number, Signing: c.secrets[signer].Signing}, seeded(0))
	}
	for _, number := range []int{0, 6} { // a member, and an observer
		s := without(0, number)
		ciphertexts := [][]byte{encrypt(t, s, []byte("a"), 1, 0)}
		opening, toss := must(s.Open(1, ciphertexts)), must(s.CoinShare(1, 0, 0))
		if opening.Shares() != nil || toss.Share() != nil || opening.Missing() != 2 || toss.Missing() != 2 {
			t.Fatal("it gives or counts shares that it does not have")
		}
		theirs := must(c.suite(3).CoinShare(1, 0, 0))
		for _, i := range []int{1, 2} {
			share := must(c.suite(i).CoinShare(1, 0, 0)).Share()
			theirs.Add(i, share)
			if opening.Add(i+1, must(c.suite(i).Open(1, ciphertexts)).Shares()) ||
				!opening.Add(i, must(c.suite(i).Open(1, ciphertexts)).Shares()) || !toss.Add(i, share) {
				t.Fatalf("wrong verdict on the shares of %d", i)
			}
		}
		if plain := make([]byte, 1); !opening.Decrypt(plain, 0) || string(plain) != "a" || toss.Value() != theirs.Value() {
			t.Error("it reaches another result than the others")
		}
		if bytes.Equal(ciphertexts[0], encrypt(t, without(1, number), []byte("a"), 1, 0)) {
			t.Error("its encryption rests on the generator alone")
		}
	}
}
