// Package tdh2 is Shoup and Gennaro's threshold encryption TDH2 over
// ristretto255, wrapping an AES-256-GCM key.
//
// A ciphertext is a capsule, which holds the wrapped key and a proof bound to a
// label, followed by the encrypted body. Replicas make shares only for capsules
// whose proof holds, so a capsule copied under another label is never opened.
// Only verified shares are combined, so a valid capsule gives every replica the
// same key, and its body opens on all of them or on none.
//
// Shares reveal the key whatever body follows the capsule. Callers therefore
// agree on the one ciphertext that belongs to a label before they open it.
package tdh2

import (
	"crypto/aes"
	"crypto/cipher"
	"fmt"
	"io"

	"github.com/mibft/mib/crypto/internal/sharing"
	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/ablation"
	"github.com/mibft/mib/internal/group"
	"github.com/mibft/mib/internal/lanehash"
)

const (
	// CapsuleSize is the length of the capsule that starts a ciphertext.
	CapsuleSize = 6 * group.Size
	// Overhead is how much longer a ciphertext is than its plaintext.
	Overhead = CapsuleSize + tagSize

	tagSize = 16
)

// SharesSize is the length of a replica's shares of so many valid ciphertexts.
func SharesSize(ciphertexts int) int { return ciphertexts*group.Size + sharing.ProofSize }

// Scheme holds one replica's keys. It is safe for concurrent use.
type Scheme struct {
	key        *sharing.Key
	hedge      *group.Hedge
	encryption [group.Size]byte
	scaled     *group.Table // the encryption key times Δ, to match combined shares
}

// New returns a Scheme that takes all its randomness from random. Baselines
// serve this module's benchmarks; other callers pass none. With a decryption
// share of zero, the Scheme makes no shares and needs f+1 from others.
func New(public *keys.Public, secret *keys.Secret, random io.Reader, baselines ...ablation.Crypto) (*Scheme, error) {
	key, err := sharing.NewKey(public.Decryption, public.F, secret.Replica, secret.Decryption, random)
	if err != nil {
		return nil, fmt.Errorf("decryption keys: %w", err)
	}
	var encryption group.Point
	if !group.DecodePoint(&encryption, public.Encryption[:]) {
		return nil, fmt.Errorf("the encryption key is not a valid point")
	}
	for _, b := range baselines {
		switch b {
		case ablation.Unbatched:
			key.Unbatched = true
		case ablation.NoMultiScalar:
			key.Evaluate = group.TermByTerm
		}
	}
	hedge := key.Hedge(group.NewTranscript("mib/1 tdh2 hedge").Bytes(secret.Signing).Digest())
	return &Scheme{key, hedge, public.Encryption, group.NewTable(key.Scaled(&encryption))}, nil
}

// Encrypt writes len(plain)+Overhead bytes to dst. To encrypt in place, let
// plain start at dst[CapsuleSize]; otherwise the two must not overlap. The key
// is fresh as long as the reader's bytes, the label or the plaintext are.
func (s *Scheme) Encrypt(dst, plain, label []byte) error {
	if len(dst) < len(plain)+Overhead {
		return fmt.Errorf("encrypt: %d bytes cannot hold a ciphertext of %d", len(dst), len(plain)+Overhead)
	}
	// A restored virtual machine may repeat both the reader and the label. The
	// seed, and not only the key, must then differ: a capsule that repeats r and
	// t under another challenge gives r away.
	body := plaintextHash.Sum(plain)
	subject := group.NewTranscript("mib/1 tdh2 subject").Bytes(s.encryption[:]).Bytes(label).Bytes(body[:])
	seed, err := s.hedge.Seed("mib/1 tdh2 seed", subject)
	if err != nil {
		return fmt.Errorf("encrypt: %w", err)
	}
	key := group.NewTranscript("mib/1 tdh2 body key").Bytes(seed[:]).Digest()
	aead, err := newAEAD(key)
	if err != nil {
		return err
	}
	capsule := s.appendCapsule(dst[:0], key, seed, label)
	aead.Seal(dst[CapsuleSize:CapsuleSize], nonce[:], plain, capsule)
	return nil
}

var plaintextHash = lanehash.NewKey("mib/1 tdh2 plaintext")

// nonce can be fixed because each key encrypts one body.
var nonce [12]byte

func newAEAD(key [32]byte) (cipher.AEAD, error) {
	block, err := aes.NewCipher(key[:])
	if err != nil {
		return nil, fmt.Errorf("set up AES: %w", err)
	}
	return cipher.NewGCM(block)
}
