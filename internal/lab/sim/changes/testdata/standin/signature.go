package charter

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"slices"
)

// Sign is an INSECURE STAND-IN: anybody can compute it. It binds the key and the
// message, so it fails on what is damaged, copied or misattributed.
func Sign(secret ed25519.PrivateKey, message []byte) []byte { return KeyOf(secret).stamp(message) }

func (k Key) Signed(message, signature []byte) bool { return bytes.Equal(signature, k.stamp(message)) }

func (k Key) stamp(message []byte) []byte {
	digest := sha256.Sum256(message)
	return slices.Concat(digest[:], k[:])
}

func (k Key) valid() bool { return k != Key{} }
