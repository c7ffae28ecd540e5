package main

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
)

// The first byte of a transaction is its kind. A new format takes a new kind.
const (
	kindBarrier = 'B' // random bytes that change nothing; see Node.Get
	kindWrite   = 'W' // owner's public key, signature, write as JSON
)

const (
	maxKeyBytes    = 1 << 10
	maxValueBytes  = 64 << 10
	signingContext = "mib kv example: write 1"
)

// A write sets one of its owner's keys, if the key is still at Version.
//
// The signature stops a Byzantine replica from inventing writes, and the
// version numbers them, which stops it from replaying one.
type write struct {
	Key     []byte
	Value   []byte
	Version uint64
	Nonce   string // tells apart two writes that are otherwise equal
}

func barrier() []byte { return append([]byte{kindBarrier}, rand.Text()...) }

// signWrite returns the transaction that replaces a key's value at version.
func signWrite(owner ed25519.PrivateKey, key, value string, version uint64) ([]byte, error) {
	text, err := json.Marshal(write{Key: []byte(key), Value: []byte(value), Version: version, Nonce: rand.Text()})
	if err != nil {
		return nil, err
	}
	signature, err := owner.Sign(nil, text, &ed25519.Options{Context: signingContext})
	if err != nil {
		return nil, err
	}
	tx := append([]byte{kindWrite}, publicKey(owner)...)
	return append(append(tx, signature...), text...), nil
}

func publicKey(owner ed25519.PrivateKey) ed25519.PublicKey { return owner.Public().(ed25519.PublicKey) }

// parseWrite depends on nothing but tx, so every replica comes to the same verdict.
func parseWrite(tx []byte) (owner ed25519.PublicKey, w write, err error) {
	const signatureAt, textAt = 1 + ed25519.PublicKeySize, 1 + ed25519.PublicKeySize + ed25519.SignatureSize
	if len(tx) < textAt || tx[0] != kindWrite {
		return nil, w, errors.New("not a write to the key-value store")
	}
	owner = tx[1:signatureAt]
	if ed25519.VerifyWithOptions(owner, tx[textAt:], tx[signatureAt:textAt], &ed25519.Options{Context: signingContext}) != nil {
		return nil, w, errors.New("the write is not signed by its owner")
	}
	if err := json.Unmarshal(tx[textAt:], &w); err != nil {
		return nil, w, fmt.Errorf("the write is malformed: %w", err)
	}
	if len(w.Key) > maxKeyBytes || len(w.Value) > maxValueBytes {
		return nil, w, fmt.Errorf("a key has at most %d bytes and a value %d", maxKeyBytes, maxValueBytes)
	}
	return owner, w, nil
}
