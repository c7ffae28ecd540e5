package threshold

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/iotest"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/ablation"
)

func seeded(seed int) *rand.ChaCha8 { return rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}) }

// must is for steps that fail only if the seeded reader does.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type cluster struct {
	id        [32]byte
	public    *keys.Public
	secrets   []*keys.Secret
	baselines []ablation.Crypto
}

func deal(t testing.TB, n, f int, baselines ...ablation.Crypto) cluster {
	public, secrets, err := keys.Deal(n, f, seeded(n))
	if err != nil {
		t.Fatal(err)
	}
	return cluster{public.ClusterID(), public, secrets, baselines}
}

func (c cluster) suite(i int) Suite {
	return NewBaseline(c.id, c.public, c.secrets[i], seeded(1000+i), c.baselines...)
}

func encrypt(t testing.TB, s Suite, plain []byte, epoch uint64, proposer int) []byte {
	ciphertext := make([]byte, len(plain)+s.Overhead())
	if err := s.Encrypt(ciphertext, plain, epoch, proposer); err != nil {
		t.Fatal(err)
	}
	return ciphertext
}

func TestRoundTrip(t *testing.T) {
	both := []ablation.Crypto{ablation.Unbatched, ablation.NoMultiScalar}
	for _, c := range []cluster{
		deal(t, 4, 1), deal(t, 6, 1), deal(t, 16, 3), deal(t, 16, 5), deal(t, 31, 6), deal(t, 64, 9),
		deal(t, 16, 2, both[0]), deal(t, 16, 2, both[1]), deal(t, 16, 2, both...),
	} {
		n, f := c.public.N, c.public.F
		t.Run(fmt.Sprint(n, f, c.baselines), func(t *testing.T) {
			plains := map[int][]byte{0: {}, 1: {7}, n - 1: bytes.Repeat([]byte("batch"), 999)}
			ciphertexts, replica := make([][]byte, n), c.suite(0)
			for proposer, plain := range plains {
				ciphertexts[proposer] = encrypt(t, replica, plain, 9, proposer)
			}
			opening := must(replica.Open(9, ciphertexts))
			for i := range f {
				if opening.Missing() != f-i {
					t.Fatalf("%d missing after %d senders", opening.Missing(), i)
				}
				if !opening.Add(n-1-i, must(c.suite(n-1-i).Open(9, ciphertexts)).Shares()) {
					t.Fatal("true shares were refused")
				}
			}
			for proposer := -1; proposer <= n; proposer++ {
				plain, present := plains[proposer]
				got := make([]byte, len(plain))
				if opening.Valid(proposer) != present || opening.Decrypt(got, proposer) != present || !bytes.Equal(got, plain) {
					t.Errorf("proposer %d: wrong verdict or plaintext", proposer)
				}
			}
		})
	}
}

func TestSizes(t *testing.T) {
	s := deal(t, 4, 1).suite(0)
	var ciphertexts [][]byte
	for proposer := range 5 { // one more than the cluster has
		ciphertexts = append(ciphertexts, encrypt(t, s, nil, 1, proposer))
	}
	if got := len(must(s.Open(1, ciphertexts)).Shares()); got != MaxSharesSize(4) {
		t.Errorf("shares have %d bytes, want %d", got, MaxSharesSize(4))
	}
	if got := len(must(s.CoinShare(1, 0, 0)).Share()); got != CoinShareSize {
		t.Errorf("a coin share has %d bytes, want %d", got, CoinShareSize)
	}
}

func TestCopiedCiphertextIsInvalid(t *testing.T) {
	c := deal(t, 4, 1)
	other := c
	other.id[0]++
	ciphertext := encrypt(t, c.suite(0), []byte("mine"), 5, 0)
	o := must(c.suite(1).Open(5, [][]byte{ciphertext, ciphertext}))
	if !o.Valid(0) || o.Valid(1) {
		t.Error("a ciphertext must be valid for its proposer alone")
	}
	for name, o := range map[string]Opening{
		"epoch":   must(c.suite(1).Open(5+1<<32, [][]byte{ciphertext})),
		"cluster": must(other.suite(1).Open(5, [][]byte{ciphertext})),
	} {
		if o.Valid(0) || o.Shares() != nil || o.Missing() != 0 || o.Decrypt(nil, 0) || o.Add(0, []byte{1}) {
			t.Errorf("a ciphertext of another %s was opened", name)
		}
	}
}

func TestCoinNamesDiffer(t *testing.T) {
	c := deal(t, 4, 1)
	other := c
	other.id[0]++
	sender, share := c.suite(1), must(c.suite(1).CoinShare(1, 2, 3)).Share()
	if !must(c.suite(0).CoinShare(1, 2, 3)).Add(1, share) {
		t.Fatal("a true share was refused")
	}
	for name, toss := range map[string]Toss{
		"cluster":  must(other.suite(1).CoinShare(1, 2, 3)),
		"epoch":    must(sender.CoinShare(2, 2, 3)),
		"proposer": must(sender.CoinShare(1, 3, 3)),
		"round":    must(sender.CoinShare(1, 2, 4)),
		"order":    must(sender.CoinShare(1, 3, 2)),
	} {
		if bytes.Equal(toss.Share()[:32], share[:32]) || toss.Add(1, share) {
			t.Errorf("the coin is not bound to the %s", name)
		}
	}
}

func TestEarlyReadsStopTheCaller(t *testing.T) {
	s := deal(t, 4, 1).suite(0)
	for name, read := range map[string]func(){
		"Decrypt": func() { must(s.Open(1, [][]byte{encrypt(t, s, nil, 1, 0)})).Decrypt(nil, 0) },
		"Value":   func() { must(s.CoinShare(1, 0, 0)).Value() },
	} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if recover() == nil {
					t.Error("answered without f+1 shares")
				}
			}()
			read()
		})
	}
}

func TestRandomnessFailureIsReported(t *testing.T) {
	c, broken := deal(t, 4, 1), errors.New("no entropy")
	s := New(c.id, c.public, c.secrets[0], iotest.ErrReader(broken))
	_, openErr := s.Open(1, [][]byte{encrypt(t, c.suite(0), nil, 1, 0)})
	_, coinErr := s.CoinShare(1, 0, 0)
	for i, err := range []error{s.Encrypt(make([]byte, s.Overhead()), nil, 1, 0), openErr, coinErr} {
		if !errors.Is(err, broken) {
			t.Errorf("call %d: got %v", i, err)
		}
	}
}

func TestConcurrentUse(t *testing.T) {
	c := deal(t, 4, 1)
	a, b := c.suite(0), c.suite(1)
	var workers sync.WaitGroup
	for epoch := range uint64(8) {
		workers.Go(func() {
			ciphertexts := [][]byte{encrypt(t, a, []byte{1}, epoch, 0)}
			o := must(a.Open(epoch, ciphertexts))
			if !o.Add(1, must(b.Open(epoch, ciphertexts)).Shares()) || !o.Decrypt(make([]byte, 1), 0) {
				t.Error("decryption failed")
			}
			x, y := must(a.CoinShare(epoch, 0, 0)), must(b.CoinShare(epoch, 0, 0))
			if !x.Add(1, y.Share()) || !y.Add(0, x.Share()) || x.Value() != y.Value() {
				t.Error("the coin failed")
			}
		})
	}
	workers.Wait()
}
