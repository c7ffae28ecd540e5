package sharing

import (
	"bytes"
	"math/big"
	"math/bits"
	"math/rand/v2"
	"slices"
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

// fixture has the generator as its first base, so that combining must give Δ
// times the dealer's public key.
type fixture struct {
	public  *keys.Public
	secrets []*keys.Secret
	bases   []group.Point
}

func newFixture(t testing.TB, n, f, bases int) fixture {
	public, secrets, err := keys.Deal(n, f, rand.NewChaCha8([32]byte{}))
	if err != nil {
		t.Fatal(err)
	}
	x := fixture{public, secrets, []group.Point{*group.Generator.Point}}
	for j := 1; j < bases; j++ {
		x.bases = append(x.bases, *group.HashToPoint("test", []byte{byte(j)}))
	}
	return x
}

func (x fixture) key(i int) *Key {
	return must(NewKey(x.public.Decryption, x.public.F, i, x.secrets[i].Decryption, rand.NewChaCha8([32]byte{})))
}

func (x fixture) collect(i int) *Collection { return must(x.key(i).Collect(group.Digest{}, x.bases)) }

func (x fixture) want() *group.Point {
	var p group.Point
	group.DecodePoint(&p, x.public.Encryption[:])
	return x.key(0).Scaled(&p)
}

// interpolate combines the senders' public keys, which are their shares of the generator.
func (x fixture) interpolate(k *Key, senders []int) *group.Point {
	var points []group.Point
	for _, sender := range senders {
		points = append(points, *k.public[sender].Point)
	}
	return newLagrange(k.delta, senders).interpolate(points, group.MultiScalar)
}

func TestEverySubsetOfEnoughSendersAgreesAndNoSmallerOneDoes(t *testing.T) {
	for _, size := range [][2]int{{2, 1}, {4, 1}, {6, 1}, {7, 2}, {10, 3}} {
		n, f := size[0], size[1]
		x := newFixture(t, n, f, 1)
		k, want := x.key(0), x.want()
		for set := range uint(1) << n {
			count := bits.OnesCount(set)
			if count != f && count != f+1 {
				continue
			}
			var senders []int
			for rest := set; rest != 0; rest &= rest - 1 {
				senders = append(senders, bits.TrailingZeros(rest))
			}
			if right := x.interpolate(k, senders).Equal(want) == 1; right != (count > f) {
				t.Fatalf("n=%d f=%d senders %v: right result is %v", n, f, senders, right)
			}
		}
	}
}

func TestRandomSubsetsOfLargeClustersAgree(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, size := range [][2]int{{13, 4}, {16, 3}, {31, 10}, {141, 20}, {256, 85}} {
		x := newFixture(t, size[0], size[1], 1)
		k, want := x.key(0), x.want()
		for range 5 {
			senders := random.Perm(size[0])[:size[1]+1]
			if x.interpolate(k, senders).Equal(want) != 1 {
				t.Fatalf("n=%d senders %v: wrong result", size[0], senders)
			}
		}
	}
}

func TestEveryChangedByteIsRefused(t *testing.T) {
	x := newFixture(t, 4, 1, 3)
	for _, unbatched := range []bool{false, true} {
		receiver, sender := x.key(0), x.key(1)
		receiver.Unbatched, sender.Unbatched = unbatched, unbatched
		c := must(receiver.Collect(group.Digest{}, x.bases))
		message := must(sender.Collect(group.Digest{}, x.bases)).Message()
		for i := range message {
			for _, flip := range []byte{2, 0x80} {
				changed := bytes.Clone(message)
				changed[i] ^= flip
				if c.Add(1, changed) || c.Add(1, message[:i]) {
					t.Fatalf("accepted a change at byte %d", i)
				}
			}
		}
		if c.Add(1, append(bytes.Clone(message), 0)) || c.Missing() != 1 || !c.Add(1, message) {
			t.Fatal("only the true message may count")
		}
	}
}

func TestUnreducedResponseIsRefused(t *testing.T) {
	x := newFixture(t, 4, 1, 1)
	message := x.collect(1).Message()
	z := message[len(message)-group.Size:]
	slices.Reverse(z)
	slices.Reverse(new(big.Int).Add(new(big.Int).SetBytes(z), order).FillBytes(z))
	if x.collect(0).Add(1, message) {
		t.Error("accepted z plus the group's order")
	}
}

// forge shifts a sender's shares by multiples of one point, and then makes the
// proof as an honest sender would.
func (x fixture) forge(sender int, shifts []group.Scalar) []byte {
	c := x.collect(sender)
	var message []byte
	for j := range shifts {
		p := group.Generator.Mul(new(group.Point), &shifts[j])
		message = group.AppendPoint(message, p.Add(p, &c.shares[0][j]))
	}
	return must(c.key.appendProof(message, c.statement(sender, 0, message), x.bases))
}

func TestWrongSharesWithAnHonestProofAreRefused(t *testing.T) {
	x := newFixture(t, 4, 1, 3)
	c := x.collect(0)
	var zero, one, minusOne, minusWeight group.Scalar
	minusOne.Neg(one.One())
	weights := group.Weights(c.statement(1, 0, x.collect(1).Message()), 3)
	for name, shifts := range map[string][]group.Scalar{
		"the first":                       {one, zero, zero},
		"the last":                        {zero, zero, one},
		"two that cancel in a plain sum":  {one, minusOne, zero},
		"two that cancel in the true sum": {zero, weights[2], *minusWeight.Neg(&weights[1])},
	} {
		if c.Add(1, x.forge(1, shifts)) {
			t.Errorf("accepted wrong shares: %s", name)
		}
	}
	if !c.Add(1, x.forge(1, make([]group.Scalar, 3))) {
		t.Error("unshifted shares were refused, so the cases above show nothing")
	}
}

func TestAnyWrongShareAmongManyIsRefused(t *testing.T) {
	x := newFixture(t, 4, 1, manyShares)
	c := x.collect(0)
	for j := range x.bases {
		shifts := make([]group.Scalar, len(x.bases))
		shifts[j].One()
		if c.Add(1, x.forge(1, shifts)) {
			t.Errorf("accepted a wrong share at %d", j)
		}
	}
	if !c.Add(1, x.collect(1).Message()) {
		t.Error("true shares were refused")
	}
}

func TestSharesUnderAnotherSecretAreRefused(t *testing.T) {
	x := newFixture(t, 4, 1, 2)
	impostor := x.key(2)
	impostor.self = 1
	if x.collect(0).Add(1, must(impostor.Collect(group.Digest{}, x.bases)).Message()) {
		t.Error("accepted shares that do not match the sender's public key")
	}
}

func TestBadAndRepeatedSendersDoNotCount(t *testing.T) {
	x := newFixture(t, 7, 2, 2)
	c, first := x.collect(0), x.collect(1).Message()
	for _, sender := range []int{-1, 0, 2, 7, 1 << 30} {
		if c.Add(sender, first) {
			t.Errorf("accepted replica 1's shares from %d", sender)
		}
	}
	if c.Add(1, must(x.key(1).Collect(group.Digest{1}, x.bases)).Message()) {
		t.Error("accepted shares of another context")
	}
	for range 2 {
		if !c.Add(0, c.Message()) || !c.Add(1, first) || c.Missing() != 1 {
			t.Fatal("a repeated sender must be accepted and counted once")
		}
	}
	if _, known := c.Combine(0); known {
		t.Fatal("combined f shares")
	}
	for _, sender := range []int{6, 3} {
		if !c.Add(sender, x.collect(sender).Message()) || c.Missing() != 0 {
			t.Fatal("true shares were refused")
		}
		if got, _ := c.Combine(0); got.Equal(x.want()) != 1 {
			t.Fatal("wrong result")
		}
	}
	if c.Add(4, first) {
		t.Error("late shares were not checked")
	}
}
