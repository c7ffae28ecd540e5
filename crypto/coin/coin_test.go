package coin

import (
	"bytes"
	"math/rand/v2"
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

func schemes(t testing.TB, n, f int, seed byte) (all []*Scheme) {
	public, secrets, err := keys.Deal(n, f, rand.NewChaCha8([32]byte{seed}))
	if err != nil {
		t.Fatal(err)
	}
	for _, secret := range secrets {
		all = append(all, must(New(public, secret, rand.NewChaCha8([32]byte{}))))
	}
	return all
}

func value(t *testing.T, all []*Scheme, name int, replicas ...int) bool {
	toss := must(all[replicas[0]].Toss([]byte{byte(name)}))
	for _, i := range replicas[1:] {
		share := must(all[i].Toss([]byte{byte(name)})).Share()
		if toss.Add((i+1)%len(all), share) {
			t.Fatal("accepted a share from another sender")
		}
		if _, known := toss.Value(); known || !toss.Add(i, share) {
			t.Fatal("the coin was known early, or a true share was refused")
		}
	}
	v, known := toss.Value()
	if !known || toss.Missing() != 0 {
		t.Fatal("f+1 shares did not suffice")
	}
	return v
}

func TestAnySendersGiveTheSameCoin(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, size := range [][2]int{{4, 1}, {7, 2}, {16, 3}} {
		n, f := size[0], size[1]
		all := schemes(t, n, f, 0)
		for name := range 20 {
			some, others := random.Perm(n)[:f+1], random.Perm(n)[:f+1]
			if value(t, all, name, some...) != value(t, all, name, others...) {
				t.Fatalf("n=%d: coin %d has two values", n, name)
			}
		}
	}
}

func TestSharesOfZeroAreRefused(t *testing.T) {
	public := &keys.Public{N: 4, F: 1}
	for i := range uint64(4) {
		key := group.Generator.Mul(new(group.Point), new(group.Scalar).SetUint64(i+1))
		public.Coin = append(public.Coin, [32]byte(group.AppendPoint(nil, key)))
	}
	if _, err := New(public, &keys.Secret{Coin: [32]byte{1}}, nil); err == nil {
		t.Error("accepted a coin whose every value is known")
	}
}

func TestCoinIsBalancedAndDependsOnTheKey(t *testing.T) {
	ours, theirs := schemes(t, 4, 1, 0), schemes(t, 4, 1, 1)
	var heads, equal int
	for name := range 200 {
		v := value(t, ours, name, 0, 1)
		if v {
			heads++
		}
		if v == value(t, theirs, name, 0, 1) {
			equal++
		}
	}
	if min(heads, equal) < 70 || max(heads, equal) > 130 {
		t.Errorf("of 200 coins, %d were heads and %d equal under another key", heads, equal)
	}
}

func FuzzShare(f *testing.F) {
	all := schemes(f, 4, 1, 0)
	toss, good := must(all[0].Toss(nil)), must(all[1].Toss(nil)).Share()
	f.Add(1, good)
	f.Add(4, good)
	for i := range good {
		changed := bytes.Clone(good)
		changed[i] ^= 2
		f.Add(1, changed)
	}
	f.Fuzz(func(t *testing.T, sender int, b []byte) {
		if toss.Add(sender, b) != (sender == 1 && bytes.Equal(b, good)) {
			t.Errorf("wrong verdict on %x from %d", b, sender)
		}
	})
}
