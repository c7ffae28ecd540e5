package threshold

import (
	"fmt"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"

	"github.com/mibft/mib/crypto/keys"
)

// signatures is Ed25519 with the replicas' keys decoded and tabulated once.
type signatures struct {
	private ed25519.PrivateKey
	public  []*ed25519.ExpandedPublicKey
}

// standardRules accepts exactly what crypto/ed25519 accepts. Clients check
// certificates with that, so a replica must never store one that they refuse.
var standardRules = &ed25519.Options{Verify: ed25519.VerifyOptionsStdLib}

func newSignatures(public *keys.Public, secret *keys.Secret) (*signatures, error) {
	if len(secret.Signing) != ed25519.PrivateKeySize {
		return nil, fmt.Errorf("the private signing key has %d bytes", len(secret.Signing))
	}
	s := &signatures{private: ed25519.PrivateKey(secret.Signing)}
	for i, key := range public.Signing {
		expanded, err := ed25519.NewExpandedPublicKey(ed25519.PublicKey(key))
		if err != nil {
			return nil, fmt.Errorf("the signing key of replica %d: %w", i, err)
		}
		s.public = append(s.public, expanded)
	}
	return s, nil
}

func (s *signatures) Sign(message []byte) [64]byte {
	return [64]byte(ed25519.Sign(s.private, message))
}

func (s *signatures) Verify(signer int, message []byte, signature [64]byte) bool {
	return signer >= 0 && signer < len(s.public) &&
		ed25519.VerifyExpandedWithOptions(s.public[signer], message, signature[:], standardRules)
}
