package tdh2

import (
	"errors"
	"fmt"
	"slices"

	"github.com/mibft/mib/crypto/internal/sharing"
	"github.com/mibft/mib/internal/group"
)

// ErrUndecryptable means that a capsule is invalid or that its key does not
// open the body. Every replica finds the same, so the fault is the encryptor's.
var ErrUndecryptable = errors.New("the ciphertext is invalid or its body does not open")

// Ciphertext is any bytes, and the label that they should have been made under.
type Ciphertext struct{ Label, Bytes []byte }

// Opening collects the shares of some ciphertexts. It keeps references to their
// bytes, and serves one goroutine at a time.
type Opening struct {
	positions []int               // of the valid ciphertexts, ascending
	valid     [][]byte            // their bytes
	shares    *sharing.Collection // nil if none is valid
}

// Open checks the capsules, then makes and counts this replica's shares of the
// valid ones. All replicas must pass the same ciphertexts in the same order.
// It fails only if randomness does.
func (s *Scheme) Open(ciphertexts []Ciphertext) (*Opening, error) {
	capsules := s.validCapsules(ciphertexts)
	if len(capsules) == 0 {
		return &Opening{}, nil
	}
	o := &Opening{positions: make([]int, len(capsules)), valid: make([][]byte, len(capsules))}
	bases := make([]group.Point, len(capsules))
	for j := range capsules {
		c := &capsules[j]
		o.positions[j], o.valid[j], bases[j] = c.position, ciphertexts[c.position].Bytes, c.u
	}
	var err error
	if o.shares, err = s.key.Collect(digest("mib/1 tdh2 opening", capsules), bases); err != nil {
		return nil, fmt.Errorf("make decryption shares: %w", err)
	}
	return o, nil
}

// Valid reports whether the ciphertext at this position has a valid capsule.
func (o *Opening) Valid(position int) bool {
	_, valid := slices.BinarySearch(o.positions, position)
	return valid
}

// Shares is this replica's shares of all valid ciphertexts under one proof, or
// nil if none is valid or the Scheme has no share.
func (o *Opening) Shares() []byte {
	if o.shares == nil {
		return nil
	}
	return o.shares.Message()
}

// Add reports whether these are the sender's true shares, and counts a sender
// once. It keeps no reference to them.
func (o *Opening) Add(sender int, shares []byte) bool {
	if o.shares == nil {
		return len(shares) == 0
	}
	return o.shares.Add(sender, shares)
}

// Missing is the number of senders still needed; 0 if no ciphertext is valid.
func (o *Opening) Missing() int {
	if o.shares == nil {
		return 0
	}
	return o.shares.Missing()
}

// Decrypt writes the plaintext, Overhead bytes shorter than the ciphertext at
// this position, to dst, which must not overlap the ciphertext. Any error but
// ErrUndecryptable is the caller's mistake and says nothing about the encryptor.
func (o *Opening) Decrypt(dst []byte, position int) error {
	j, valid := slices.BinarySearch(o.positions, position)
	if !valid {
		return ErrUndecryptable
	}
	ciphertext := o.valid[j]
	if size := len(ciphertext) - Overhead; len(dst) < size {
		return fmt.Errorf("decrypt: %d bytes cannot hold a plaintext of %d", len(dst), size)
	}
	shared, known := o.shares.Combine(j)
	if !known {
		return fmt.Errorf("decrypt: the shares of %d more replicas are needed", o.Missing())
	}
	aead, err := newAEAD(wrap([32]byte(ciphertext), shared))
	if err != nil {
		return err
	}
	if _, err := aead.Open(dst[:0], nonce[:], ciphertext[CapsuleSize:], ciphertext[:CapsuleSize]); err != nil {
		return ErrUndecryptable
	}
	return nil
}
