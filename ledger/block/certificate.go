package block

import (
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"fmt"
)

const signatureSize = 1 + ed25519.SignatureSize

// ErrBadCertificate is wrapped by the errors of Certificate.Verify.
var ErrBadCertificate = errors.New("invalid certificate")

// Signature is one replica's Ed25519 signature of a SigningMessage.
type Signature struct {
	Replica int
	Bytes   [64]byte
}

// Certificate proves that a header is part of the log.
type Certificate []Signature

// CertificateSize is the length of an encoded certificate with so many signatures.
func CertificateSize(signatures int) int { return 2 + signatures*signatureSize }

// Append appends a 2-byte count and then each signer's index and signature.
func (c Certificate) Append(dst []byte) []byte {
	dst = binary.BigEndian.AppendUint16(dst, uint16(len(c)))
	for i := range c {
		dst = append(append(dst, byte(c[i].Replica)), c[i].Bytes[:]...)
	}
	return dst
}

// ParseCertificate decodes the certificate at the start of data, nil if it has
// no signatures, and returns what follows it.
func ParseCertificate(data []byte) (c Certificate, rest []byte, err error) {
	if len(data) < 2 {
		return nil, nil, fmt.Errorf("%w certificate: truncated", ErrMalformed)
	}
	count, rest := int(binary.BigEndian.Uint16(data)), data[2:]
	switch {
	case count == 0:
		return nil, rest, nil
	case count > maxReplicas:
		return nil, nil, fmt.Errorf("%w certificate: %d signatures, and the limit is %d", ErrMalformed, count, maxReplicas)
	case len(rest) < count*signatureSize:
		return nil, nil, fmt.Errorf("%w certificate: truncated", ErrMalformed)
	}
	c = make(Certificate, count)
	for i := range c {
		c[i] = Signature{Replica: int(rest[0]), Bytes: [64]byte(rest[1:])}
		rest = rest[signatureSize:]
	}
	return c, rest, nil
}

// VerifyFunc reports whether a replica has signed a message.
type VerifyFunc func(signer int, message []byte, signature [64]byte) bool

// Ed25519 verifies with the replicas' public keys, given in replica order.
func Ed25519(keys []ed25519.PublicKey) VerifyFunc {
	return func(signer int, message []byte, signature [64]byte) bool {
		return signer >= 0 && signer < len(keys) && len(keys[signer]) == ed25519.PublicKeySize &&
			ed25519.Verify(keys[signer], message, signature[:])
	}
}

// Verify checks that at least f+1 of the n replicas have signed h. A repeated
// signer or a bad signature spoils the whole certificate, so one that passes is
// safe to store and hand on.
func (c Certificate) Verify(cluster Hash, h *Header, n, f int, verify VerifyFunc) error {
	if needed := max(f, 0) + 1; len(c) < needed {
		return fmt.Errorf("%w of block %d: %d signatures, and %d are needed", ErrBadCertificate, h.Height, len(c), needed)
	}
	var signers ReplicaSet
	for i := range c {
		signer := c[i].Replica
		if signer < 0 || signer >= min(n, maxReplicas) {
			return fmt.Errorf("%w of block %d: the cluster has no replica %d", ErrBadCertificate, h.Height, signer)
		}
		if signers.Has(signer) {
			return fmt.Errorf("%w of block %d: replica %d signs twice", ErrBadCertificate, h.Height, signer)
		}
		signers.Add(signer)
	}
	message := SigningMessage(cluster, h.Height, h.Hash())
	for i := range c {
		if !verify(c[i].Replica, message, c[i].Bytes) {
			return fmt.Errorf("%w of block %d: the signature of replica %d does not match", ErrBadCertificate, h.Height, c[i].Replica)
		}
	}
	return nil
}
