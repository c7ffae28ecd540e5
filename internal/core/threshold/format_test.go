package threshold

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"testing"
)

// The ciphertexts of "a" and "b" as the first release made them.
const (
	releasedA = "52d0310cf9e865d62ae05da790ca21e67220ddf17e5c666ba41af6f873ba81775e04ddacf27545b574016d72bfc0d138358337e44a2465dc81f81694b9932c23" +
		"c27a83091d3572a33914603b35bd5ed7235df3a8e647f4e00e5c9ea1e524365be8bd4d0ad6513ee0e6534f793820105a69698d2b6e105133cb5eaa8508293d49" +
		"409e30b2987d376bbf0b8563d51bd2a91787fcc2a5f592bb4415b2f37c25c1427b34a2842d437de1bdbfd2be97e3b584c8692d67e3a6072ff5930f7f0985ce0d" +
		"d1e35cc03e1bf125980293ccb93ebcc59e"
	releasedB = "53d6b07d13539749488b63fac39eccabe7a5f9f3a217b70032860fe22af0abaee05e6943a0e255a42c3916f8bbf7b1c56df064d1a6263e036c4bd5a529fe697b" +
		"1cb73063d138502ff18b627aa7d9d1ba93cd52d8f5532612e6c9ccdfe1c82c12bc63483f190194cd4c3a88d5cdb743a79977ec38778917fa1f989e57062c3954" +
		"9094d7656564e637981c811733dfae0d14496352a4274eba3302f378e250171530a7d47376873c04ffbfd57b7db5059fff11408a37d610579d8b22bf7f0f3602" +
		"d2ddc71db1106a4f7df121cd6aeb3eaeab"
)

// Journals keep ciphertexts and peers check shares across upgrades, so a change
// to these bytes needs a new format version. The test also shows that a seeded
// reader replays.
func TestFormatIsStable(t *testing.T) {
	const want = "e66722fb4265cb5fc266803b74eb93023b51bff2accfb3cacd4ae00811e9119d"
	c := deal(t, 6, 1)
	s := c.suite(0)
	// How a key is drawn is the encryptor's own affair, so only opening is pinned.
	fresh := [][]byte{encrypt(t, s, []byte("a"), 1, 0), nil, encrypt(t, s, []byte("b"), 1, 2)}
	released := [][]byte{must(hex.DecodeString(releasedA)), nil, must(hex.DecodeString(releasedB))}
	for _, ciphertexts := range [][][]byte{fresh, released} {
		o, plain := must(c.suite(2).Open(1, ciphertexts)), make([]byte, 2)
		o.Add(1, must(c.suite(1).Open(1, ciphertexts)).Shares())
		if !o.Decrypt(plain[:1], 0) || !o.Decrypt(plain[1:], 2) || string(plain) != "ab" {
			t.Errorf("opened as %q", plain)
		}
	}
	all := slices.Concat(c.id[:], slices.Concat(released...), must(s.Open(1, released)).Shares())
	for round := range uint32(16) {
		toss := must(s.CoinShare(1, 2, round))
		toss.Add(1, must(c.suite(1).CoinShare(1, 2, round)).Share())
		all = fmt.Append(append(all, toss.Share()...), toss.Value())
	}
	if got := fmt.Sprintf("%x", sha256.Sum256(all)); got != want {
		t.Errorf("the bytes hash to %s, want %s", got, want)
	}
}
