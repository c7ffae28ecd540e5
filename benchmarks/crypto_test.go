package benchmarks

import (
	"crypto/ed25519"
	"crypto/rand"
	"fmt"
	"testing"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/ablation"
	"github.com/mibft/mib/internal/core/threshold"
)

// cryptoEpoch is an epoch of a mib5 cluster in which all n proposals, of one
// 250-byte transaction each, were accepted. It is seen from replica 0.
type cryptoEpoch struct {
	public      *keys.Public
	secret      *keys.Secret
	suite       threshold.Suite
	plain       []byte
	ciphertexts [][]byte
	shares      map[int][]byte // of f other replicas
	coinShares  map[int][]byte
}

func newCryptoEpoch(b *testing.B, n int, off ...ablation.Crypto) *cryptoEpoch {
	public, secrets, err := keys.Deal(n, (n-1)/5, rand.Reader)
	if err != nil {
		b.Fatal(err)
	}
	replica := func(i int) *cryptoEpoch {
		return &cryptoEpoch{
			public: public, secret: secrets[i], plain: make([]byte, 254),
			suite:  threshold.NewBaseline(public.ClusterID(), public, secrets[i], rand.Reader, off...),
			shares: map[int][]byte{}, coinShares: map[int][]byte{},
		}
	}
	e := replica(0)
	for proposer := range n {
		e.ciphertexts = append(e.ciphertexts, make([]byte, len(e.plain)+e.suite.Overhead()))
		e.encrypt(b, proposer)
	}
	for i := range public.F {
		sender := 5*i + 3
		peer := replica(sender)
		peer.ciphertexts = e.ciphertexts
		e.shares[sender], e.coinShares[sender] = peer.open(b).Shares(), peer.toss(b).Share()
	}
	e.verify(b, e.open(b)) // builds the tables
	return e
}

func (e *cryptoEpoch) encrypt(b *testing.B, proposer int) {
	if err := e.suite.Encrypt(e.ciphertexts[proposer], e.plain, 1, proposer); err != nil {
		b.Fatal(err)
	}
}

func (e *cryptoEpoch) open(b *testing.B) threshold.Opening {
	o, err := e.suite.Open(1, e.ciphertexts)
	if err != nil {
		b.Fatal(err)
	}
	return o
}

func (e *cryptoEpoch) verify(b *testing.B, o threshold.Opening) threshold.Opening {
	for sender, shares := range e.shares {
		if !o.Add(sender, shares) {
			b.Fatal("true shares were refused")
		}
	}
	return o
}

func (e *cryptoEpoch) decrypt(b *testing.B, o threshold.Opening) {
	for proposer := range e.ciphertexts {
		if !o.Decrypt(e.plain, proposer) {
			b.Fatal("a body did not open")
		}
	}
}

func (e *cryptoEpoch) toss(b *testing.B) threshold.Toss {
	t, err := e.suite.CoinShare(1, 0, 0)
	if err != nil {
		b.Fatal(err)
	}
	return t
}

// cryptoModes are the production code and its baselines.
var cryptoModes = []struct {
	name string
	off  []ablation.Crypto
}{
	{"batch=on/msm=on", nil},
	{"batch=off/msm=on", []ablation.Crypto{ablation.Unbatched}},
	{"batch=on/msm=off", []ablation.Crypto{ablation.NoMultiScalar}},
	{"batch=off/msm=off", []ablation.Crypto{ablation.Unbatched, ablation.NoMultiScalar}},
}

func forCryptoSizes(b *testing.B, run func(b *testing.B, n int)) {
	for _, n := range []int{6, 16, 31} {
		b.Run(fmt.Sprint("n=", n), func(b *testing.B) { run(b, n) })
	}
}

func forCryptoModes(b *testing.B, run func(*testing.B, *cryptoEpoch)) {
	forCryptoSizes(b, func(b *testing.B, n int) {
		for _, mode := range cryptoModes {
			b.Run(mode.name, func(b *testing.B) { run(b, newCryptoEpoch(b, n, mode.off...)) })
		}
	})
}

// BenchmarkCryptoEpoch is all of one replica's threshold encryption in one epoch.
func BenchmarkCryptoEpoch(b *testing.B) {
	forCryptoModes(b, func(b *testing.B, e *cryptoEpoch) {
		own := make([]byte, len(e.ciphertexts[0])) // apart, so that the peers' shares stay right
		for b.Loop() {
			if err := e.suite.Encrypt(own, e.plain, 1, 0); err != nil {
				b.Fatal(err)
			}
			e.decrypt(b, e.verify(b, e.open(b)))
		}
	})
}

// BenchmarkCryptoEncrypt encrypts one proposal. Its cost does not depend on n.
func BenchmarkCryptoEncrypt(b *testing.B) {
	for _, size := range []int{254, 1 << 20} {
		b.Run(fmt.Sprint("bytes=", size), func(b *testing.B) {
			e := newCryptoEpoch(b, 6)
			e.plain, e.ciphertexts[0] = make([]byte, size), make([]byte, size+e.suite.Overhead())
			b.SetBytes(int64(size))
			for b.Loop() {
				e.encrypt(b, 0)
			}
		})
	}
}

// BenchmarkCryptoOpen checks n capsules and makes and proves n shares.
func BenchmarkCryptoOpen(b *testing.B) {
	forCryptoModes(b, func(b *testing.B, e *cryptoEpoch) {
		for b.Loop() {
			e.open(b)
		}
	})
}

// BenchmarkCryptoVerify checks the n shares of each of f senders.
func BenchmarkCryptoVerify(b *testing.B) {
	forCryptoModes(b, func(b *testing.B, e *cryptoEpoch) {
		o := e.open(b)
		for b.Loop() {
			e.verify(b, o)
		}
	})
}

// BenchmarkCryptoDecrypt combines the shares of n ciphertexts and opens them.
func BenchmarkCryptoDecrypt(b *testing.B) {
	forCryptoModes(b, func(b *testing.B, e *cryptoEpoch) {
		o := e.verify(b, e.open(b))
		for b.Loop() {
			e.decrypt(b, o)
		}
	})
}

// BenchmarkCryptoCoin makes one share, checks f and combines them.
func BenchmarkCryptoCoin(b *testing.B) {
	forCryptoSizes(b, func(b *testing.B, n int) {
		e := newCryptoEpoch(b, n)
		for b.Loop() {
			t := e.toss(b)
			for sender, share := range e.coinShares {
				if !t.Add(sender, share) {
					b.Fatal("a true share was refused")
				}
			}
			t.Value()
		}
	})
}

// BenchmarkCryptoSignature is one Ed25519 operation, beside the standard library's.
func BenchmarkCryptoSignature(b *testing.B) {
	e, message := newCryptoEpoch(b, 6), make([]byte, 96)
	signature := e.suite.Sign(message)
	run := func(name string, operation func() bool) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				if !operation() {
					b.Fatal("wrong result")
				}
			}
		})
	}
	run("sign/suite", func() bool { return e.suite.Sign(message) == signature })
	run("sign/stdlib", func() bool { return [64]byte(ed25519.Sign(e.secret.Signing, message)) == signature })
	run("verify/suite", func() bool { return e.suite.Verify(0, message, signature) })
	run("verify/stdlib", func() bool { return ed25519.Verify(e.public.Signing[0], message, signature[:]) })
}
