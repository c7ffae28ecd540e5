package dealing

import "github.com/mibft/mib/internal/group"

// proofSize is the length of a challenge and a response.
const proofSize = 2 * group.Size

// A claim is that its maker knows one x with images[i] = x·bases[i] for every i.
// With one base its proof is Schnorr's, and with two it is Chaum and Pedersen's.
type claim struct {
	subject       group.Digest // what the proof is for
	bases, images []*group.Point
}

// knowledgeOf claims the logarithm of a point.
func knowledgeOf(subject group.Digest, image *group.Point) claim {
	return claim{subject, []*group.Point{group.Generator.Point}, []*group.Point{image}}
}

func (c claim) statement() group.Digest {
	t := group.NewTranscript("mib/2 proof statement").Bytes(c.subject[:])
	for i := range c.bases {
		t = t.Point(c.bases[i]).Point(c.images[i])
	}
	return t.Digest()
}

func challenge(statement group.Digest, commitments []group.Point) group.Scalar {
	t := group.NewTranscript("mib/2 proof challenge").Bytes(statement[:])
	for i := range commitments {
		t = t.Point(&commitments[i])
	}
	return t.Scalar()
}

// appendProof hashes its nonce from x and the whole statement, as Ed25519 does,
// so no nonce meets two challenges.
func (c claim) appendProof(dst []byte, x *group.Scalar) []byte {
	statement := c.statement()
	nonce := group.NewTranscript("mib/2 proof nonce").Bytes(group.AppendScalar(nil, x)).Bytes(statement[:]).Scalar()
	commitments := make([]group.Point, len(c.bases))
	for i, base := range c.bases {
		commitments[i].Mul(base, &nonce)
	}
	e := challenge(statement, commitments)
	var z group.Scalar
	z.Add(&nonce, z.Mul(&e, x))
	return group.AppendScalar(group.AppendScalar(dst, &e), &z)
}

// provedBy recomputes each commitment as z·base - e·image. It takes proofSize bytes.
func (c claim) provedBy(proof []byte) bool {
	var e, z, minusE group.Scalar
	if !group.DecodeScalar(&e, proof[:group.Size]) || !group.DecodeScalar(&z, proof[group.Size:]) {
		return false
	}
	minusE.Neg(&e)
	commitments := make([]group.Point, len(c.bases))
	for i := range c.bases {
		sum := group.NewSum(2)
		sum.Add(&z, c.bases[i])
		sum.Add(&minusE, c.images[i])
		group.MultiScalar(&commitments[i], sum)
	}
	expected := challenge(c.statement(), commitments)
	return expected.Equal(&e) == 1
}
