package tdh2

import (
	"crypto/subtle"

	"github.com/mibft/mib/internal/group"
)

// A capsule is six fields of 32 bytes:
//
//	wrapped key, U = r·G, Ū = r·Ḡ, W = t·G, W̄ = t·Ḡ, z = t + e·r
//
// where the challenge e hashes the label and the first five. The paper sends e
// in place of W and W̄; sending these lets many capsules be checked in one sum.
const responseOffset = CapsuleSize - group.Size

// secondGenerator is Ḡ. It comes from a hash so that nobody knows its logarithm.
var secondGenerator = group.NewTable(group.HashToPoint("mib/1 tdh2 second generator", nil))

// capsule is a decoded capsule whose proof may not have been checked.
type capsule struct {
	position         int // among the ciphertexts given to Open
	u, uBar, w, wBar group.Point
	e, z             group.Scalar
}

func (s *Scheme) appendCapsule(dst []byte, key [32]byte, seed group.Digest, label []byte) []byte {
	r := group.NewTranscript("mib/1 tdh2 exponent").Bytes(seed[:]).Scalar()
	t := group.NewTranscript("mib/1 tdh2 nonce").Bytes(seed[:]).Scalar()
	var p group.Point
	wrapped := wrap(key, s.scaled.Mul(&p, &r))
	start := len(dst)
	dst = append(dst, wrapped[:]...)
	dst = group.AppendPoint(dst, group.Generator.Mul(&p, &r))
	dst = group.AppendPoint(dst, secondGenerator.Mul(&p, &r))
	dst = group.AppendPoint(dst, group.Generator.Mul(&p, &t))
	dst = group.AppendPoint(dst, secondGenerator.Mul(&p, &t))
	e := s.challenge(label, dst[start:])
	var z group.Scalar
	return group.AppendScalar(dst, z.Add(&t, z.Mul(&e, &r)))
}

// wrap masks a key with the hash of the shared point, or unmasks it.
func wrap(key [32]byte, shared *group.Point) [32]byte {
	mask := group.NewTranscript("mib/1 tdh2 mask").Point(shared).Digest()
	subtle.XORBytes(key[:], key[:], mask[:])
	return key
}

func (s *Scheme) challenge(label, capsule []byte) group.Scalar {
	return group.NewTranscript("mib/1 tdh2 challenge").
		Bytes(s.encryption[:]).Bytes(label).Bytes(capsule[:responseOffset]).Scalar()
}

func (s *Scheme) decode(c *capsule, ciphertext Ciphertext) bool {
	b := ciphertext.Bytes
	if len(b) < Overhead || !group.DecodeScalar(&c.z, b[responseOffset:CapsuleSize]) {
		return false
	}
	for i, p := range [...]*group.Point{&c.u, &c.uBar, &c.w, &c.wBar} {
		if !group.DecodePoint(p, b[(i+1)*group.Size:][:group.Size]) {
			return false
		}
	}
	c.e = s.challenge(ciphertext.Label, b)
	return true
}

// digest binds every label and every byte of the capsules, through e and z.
func digest(domain string, capsules []capsule) group.Digest {
	fields := make([]byte, 0, 2*group.Size*len(capsules))
	for i := range capsules {
		fields = group.AppendScalar(group.AppendScalar(fields, &capsules[i].e), &capsules[i].z)
	}
	return group.NewTranscript(domain).Bytes(fields).Digest()
}

// proofsHold checks W + e·U = z·G and W̄ + e·Ū = z·Ḡ for all capsules in one
// weighted sum. The weights come from the capsules and not from a reader, so
// the verdict is the same on every replica.
func (s *Scheme) proofsHold(capsules []capsule) bool {
	weights := group.Weights(digest("mib/1 tdh2 batch", capsules), 2*len(capsules))
	sum := group.NewSum(4*len(capsules) + 2)
	var z, zBar, product group.Scalar
	for i := range capsules {
		c, weight, weightBar := &capsules[i], &weights[2*i], &weights[2*i+1]
		sum.Add(weight, &c.w)
		sum.Add(product.Mul(weight, &c.e), &c.u)
		z.Sub(&z, product.Mul(weight, &c.z))
		sum.Add(weightBar, &c.wBar)
		sum.Add(product.Mul(weightBar, &c.e), &c.uBar)
		zBar.Sub(&zBar, product.Mul(weightBar, &c.z))
	}
	sum.Add(&z, group.Generator.Point)
	sum.Add(&zBar, secondGenerator.Point)
	return s.key.Evaluate(new(group.Point), sum).IsIdentity()
}

// validCapsules returns the capsules that decode and whose proofs hold.
func (s *Scheme) validCapsules(ciphertexts []Ciphertext) []capsule {
	capsules := make([]capsule, 0, len(ciphertexts))
	for position, ciphertext := range ciphertexts {
		if c := (capsule{position: position}); s.decode(&c, ciphertext) {
			capsules = append(capsules, c)
		}
	}
	if len(capsules) > 1 && !s.key.Unbatched && s.proofsHold(capsules) {
		return capsules
	}
	valid := capsules[:0]
	for i := range capsules {
		if s.proofsHold(capsules[i : i+1]) {
			valid = append(valid, capsules[i])
		}
	}
	return valid
}
