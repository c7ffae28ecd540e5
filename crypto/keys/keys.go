// Package keys deals, checks and stores the keys of a cluster.
//
// Each replica holds three independent secrets: an Ed25519 key, a share of the
// decryption key and a share of the coin key. Replica i's share is the value at
// i+1 of a polynomial of degree f over the scalars of ristretto255, so f+1
// shares determine a key and f say nothing about it.
//
// A Public that came from Deal or ParsePublic is consistent: every point is
// canonical, none is the identity, and all lie on polynomials of degree f, whose
// secrets differ from each other and from zero.
package keys

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"fmt"
	"io"
	"log/slog"

	"github.com/cloudflare/circl/group"
	"github.com/zeebo/blake3"
)

const maxReplicas = 256

var ristretto = group.Ristretto255

// Public holds the public keys of a cluster. Slices are indexed by replica,
// and points are in the ristretto255 encoding.
type Public struct {
	N, F       int
	Signing    []ed25519.PublicKey
	Encryption [32]byte   // proposals are encrypted to this key
	Decryption [][32]byte // these verify decryption shares
	Coin       [][32]byte // these verify coin shares
}

// Secret holds one replica's private keys. It prints and logs as redacted.
type Secret struct {
	Replica    int
	Signing    ed25519.PrivateKey
	Decryption [32]byte // a scalar, little-endian
	Coin       [32]byte // a scalar, little-endian
}

// String names the replica and none of its keys.
func (s Secret) String() string { return fmt.Sprintf("keys of replica %d (redacted)", s.Replica) }

// Format redacts the keys under every verb.
func (s Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, s.String()) }

// LogValue redacts the keys in structured logs.
func (s Secret) LogValue() slog.Value { return slog.StringValue(s.String()) }

// MarshalText redacts the keys in JSON and TOML. WriteSecret stores them.
func (s Secret) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// ClusterID is a hash of n, f and every public key.
func (p *Public) ClusterID() [32]byte {
	b := []byte("mib/1 cluster keys")
	b = binary.BigEndian.AppendUint16(b, uint16(p.N))
	b = binary.BigEndian.AppendUint16(b, uint16(p.F))
	b = append(b, p.Encryption[:]...)
	for i := range p.N {
		b = append(b, p.Signing[i]...)
		b = append(b, p.Decryption[i][:]...)
		b = append(b, p.Coin[i][:]...)
	}
	return blake3.Sum256(b)
}

// Owns returns an error unless s holds the keys of one of p's replicas.
func (p *Public) Owns(s *Secret) error {
	const remedy = "use the key file that was dealt together with this cluster.toml"
	if s.Replica < 0 || s.Replica >= p.N {
		return fmt.Errorf("the key file belongs to another cluster: it is for replica %d, and this cluster has replicas 0 to %d; %s", s.Replica, p.N-1, remedy)
	}
	var wrong string
	switch {
	case !signingKeyMatches(s.Signing, p.Signing[s.Replica]):
		wrong = "signing key"
	case !shareMatches(s.Decryption, p.Decryption[s.Replica]):
		wrong = "decryption share"
	case !shareMatches(s.Coin, p.Coin[s.Replica]):
		wrong = "coin share"
	default:
		return nil
	}
	return fmt.Errorf("the key file belongs to another cluster: its %s is not that of replica %d; %s", wrong, s.Replica, remedy)
}

func signingKeyMatches(private ed25519.PrivateKey, public ed25519.PublicKey) bool {
	return len(private) == ed25519.PrivateKeySize &&
		ed25519.NewKeyFromSeed(private.Seed()).Equal(private) &&
		bytes.Equal(private[ed25519.SeedSize:], public)
}

func shareMatches(share, public [32]byte) bool {
	x := ristretto.NewScalar()
	return x.UnmarshalBinary(share[:]) == nil && publicKey(x) == public
}

func checkSize(n, f int) error {
	if n > maxReplicas {
		return fmt.Errorf("a cluster has at most %d replicas, not %d", maxReplicas, n)
	}
	if f < 1 || f >= n {
		return fmt.Errorf("keys for n=%d replicas cannot tolerate f=%d faults: f must be at least 1 and below n", n, f)
	}
	return nil
}
