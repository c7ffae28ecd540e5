package keys

import (
	"crypto/ed25519"
	"encoding"
	"fmt"
	"io"

	"github.com/cloudflare/circl/group"
	"github.com/cloudflare/circl/math/polynomial"
)

// Deal makes the keys of a cluster of n replicas in which f+1 can decrypt or
// toss the coin. All randomness comes from random: pass crypto/rand.Reader,
// or a seeded reader for keys that repeat. The caller sees every secret.
func Deal(n, f int, random io.Reader) (*Public, []*Secret, error) {
	if err := checkSize(n, f); err != nil {
		return nil, nil, err
	}
	seeds := make(seedStock, (n+2*(f+1))*seedSize)
	if _, err := io.ReadFull(random, seeds); err != nil {
		return nil, nil, fmt.Errorf("read randomness for the keys: %w", err)
	}
	decryption := seeds.polynomial(f, "mib/1 deal decryption")
	coin := seeds.polynomial(f, "mib/1 deal coin")

	public := &Public{N: n, F: f, Encryption: publicKey(decryption.Coefficient(0))}
	secrets := make([]*Secret, n)
	for i := range secrets {
		at := ristretto.NewScalar().SetUint64(uint64(i + 1))
		x, y := decryption.Evaluate(at), coin.Evaluate(at)
		signing := ed25519.NewKeyFromSeed(seeds.take())
		secrets[i] = &Secret{Replica: i, Signing: signing, Decryption: encode(x), Coin: encode(y)}
		public.Signing = append(public.Signing, signing.Public().(ed25519.PublicKey))
		public.Decryption = append(public.Decryption, publicKey(x))
		public.Coin = append(public.Coin, publicKey(y))
	}
	return public, secrets, nil
}

const seedSize = ed25519.SeedSize

// seedStock is randomness that is handed out one seed at a time.
type seedStock []byte

func (s *seedStock) take() []byte {
	seed := (*s)[:seedSize]
	*s = (*s)[seedSize:]
	return seed
}

// polynomial hashes seeds to coefficients, because circl's RandomScalar
// ignores the reader it is given.
func (s *seedStock) polynomial(degree int, domain string) polynomial.Polynomial {
	coefficients := make([]group.Scalar, degree+1)
	for i := range coefficients {
		coefficients[i] = ristretto.HashToScalar(s.take(), []byte(domain))
	}
	return polynomial.New(coefficients)
}

func publicKey(x group.Scalar) [32]byte { return encode(ristretto.NewElement().MulGen(x)) }

func encode(value encoding.BinaryMarshaler) [32]byte {
	b, _ := value.MarshalBinary() // ristretto255 values always encode
	return [32]byte(b)
}
