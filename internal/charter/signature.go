package charter

import (
	"crypto/ed25519"

	"github.com/oasisprotocol/curve25519-voi/curve"
)

// Sign is how a member signs cards, records, sets and successions. The simulator
// of changes replaces this file in its long runs.
func Sign(secret ed25519.PrivateKey, message []byte) []byte { return ed25519.Sign(secret, message) }

// Signed reports whether the signature over the message is this key's.
func (k Key) Signed(message, signature []byte) bool { return ed25519.Verify(k[:], message, signature) }

// valid refuses a key of small order, for which anyone can sign.
func (k Key) valid() bool {
	encoded := curve.CompressedEdwardsY(k)
	point, err := new(curve.EdwardsPoint).SetCompressedY(&encoded)
	return err == nil && encoded.IsCanonicalVartime() && !point.IsSmallOrder()
}
