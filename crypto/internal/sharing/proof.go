package sharing

import "github.com/mibft/mib/internal/group"

// ProofSize is the length of a proof: a challenge and a response.
const ProofSize = 2 * group.Size

// A proof is Chaum and Pedersen's, that the sender's key H and D have the same
// logarithm to the bases G and U. U and D are the same weighted sums of the
// bases and of the shares. The statement digest fixes the weights, and with
// them U and D, so the challenge hashes it in their place and the prover
// never computes D.

// statement binds the bases (through the context), the sender and its shares.
// first is the position of the first base that the proof covers.
func (k *Key) statement(context group.Digest, sender, first int, shares []byte) group.Digest {
	return group.NewTranscript("mib/1 share statement").Bytes(context[:]).
		Index(sender).Bytes(k.encoded[sender][:]).Index(first).Bytes(shares).Digest()
}

func challenge(statement group.Digest, a, b *group.Point) group.Scalar {
	return group.NewTranscript("mib/1 share challenge").Bytes(statement[:]).Point(a).Point(b).Scalar()
}

// appendProof proves that this replica's shares of the bases are right.
func (k *Key) appendProof(dst []byte, statement group.Digest, bases []group.Point) ([]byte, error) {
	seed, err := k.hedge.Seed("mib/1 share seed", statement[:])
	if err != nil {
		return nil, err
	}
	nonce := group.NewTranscript("mib/1 share nonce").Bytes(seed[:]).Scalar()
	var a, b group.Point
	group.Generator.Mul(&a, &nonce)
	b.Mul(k.weighted(group.Weights(statement, len(bases)), bases), &nonce)
	c := challenge(statement, &a, &b)
	var z group.Scalar
	z.Add(&nonce, z.Mul(&c, k.secret))
	return group.AppendScalar(group.AppendScalar(dst, &c), &z), nil
}

func (k *Key) weighted(weights []group.Scalar, points []group.Point) *group.Point {
	if len(points) == 1 {
		return &points[0] // the first weight is 1
	}
	sum := group.NewSum(len(points))
	for j := range points {
		sum.Add(&weights[j], &points[j])
	}
	return k.Evaluate(new(group.Point), sum)
}

// verify recomputes the commitments z·G - c·H and z·U - c·D.
func (k *Key) verify(statement group.Digest, sender int, bases, shares []group.Point, proof []byte) bool {
	var c, z, minusC group.Scalar
	if !group.DecodeScalar(&c, proof[:group.Size]) || !group.DecodeScalar(&z, proof[group.Size:]) {
		return false
	}
	minusC.Neg(&c)
	var a, b group.Point
	a.Add(group.Generator.Mul(&a, &z), k.public[sender].Mul(&b, &minusC))
	k.Evaluate(&b, k.commitment(group.Weights(statement, len(bases)), &z, bases, &minusC, shares))
	expected := challenge(statement, &a, &b)
	return expected.Equal(&c) == 1
}

// manyShares is the count from which summing U and D first, under weights of
// half length, saves more additions than the two extra sums cost in doublings.
const manyShares = 14

// commitment returns the terms of z·U - c·D.
func (k *Key) commitment(weights []group.Scalar, z *group.Scalar, bases []group.Point, minusC *group.Scalar, shares []group.Point) group.Sum {
	if len(bases) >= manyShares {
		sum := group.NewSum(2)
		sum.Add(z, k.weighted(weights, bases))
		sum.Add(minusC, k.weighted(weights, shares))
		return sum
	}
	sum := group.NewSum(2 * len(bases))
	var product group.Scalar
	for j := range bases {
		sum.Add(product.Mul(&weights[j], z), &bases[j])
		sum.Add(product.Mul(&weights[j], minusC), &shares[j])
	}
	return sum
}
