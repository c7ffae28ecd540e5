package threshold

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"testing"
)

// Journals keep ciphertexts and peers check shares across upgrades, so a change
// to these bytes needs a new format version. The test also shows that a seeded
// reader replays.
func TestFormatIsStable(t *testing.T) {
	const want = "e66722fb4265cb5fc266803b74eb93023b51bff2accfb3cacd4ae00811e9119d"
	c := deal(t, 6, 1)
	s := c.suite(0)
	ciphertexts := [][]byte{encrypt(t, s, []byte("a"), 1, 0), nil, encrypt(t, s, []byte("b"), 1, 2)}
	all := slices.Concat(c.id[:], slices.Concat(ciphertexts...), must(s.Open(1, ciphertexts)).Shares())
	for round := range uint32(16) {
		toss := must(s.CoinShare(1, 2, round))
		toss.Add(1, must(c.suite(1).CoinShare(1, 2, round)).Share())
		all = fmt.Append(append(all, toss.Share()...), toss.Value())
	}
	if got := fmt.Sprintf("%x", sha256.Sum256(all)); got != want {
		t.Errorf("the bytes hash to %s, want %s", got, want)
	}
}
