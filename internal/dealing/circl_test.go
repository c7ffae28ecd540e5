package dealing

import (
	"encoding"
	"encoding/binary"
	"math/big"
	"slices"
	"testing"

	circl "github.com/cloudflare/circl/group"
	"github.com/cloudflare/circl/secretsharing"
	"github.com/zeebo/blake3"
)

// This file reads dealings as docs/founding.md describes them, with circl's
// arithmetic and secret sharing and nothing of package group.

var ristretto = circl.Ristretto255

func fields(domain string, parts ...[]byte) (out []byte) {
	for _, part := range append([][]byte{[]byte(domain)}, parts...) {
		out = append(binary.BigEndian.AppendUint32(out, uint32(len(part))), part...)
	}
	return out
}

func digestOf(domain string, parts ...[]byte) []byte {
	digest := blake3.Sum256(fields(domain, parts...))
	return digest[:]
}

func scalarOf(domain string, parts ...[]byte) circl.Scalar {
	wide := blake3.Sum512(fields(domain, parts...))
	slices.Reverse(wide[:])
	order, _ := new(big.Int).SetString("7237005577332262213973186563042994240857116359379907606001950938285454250989", 10)
	return ristretto.NewScalar().SetBigInt(new(big.Int).Mod(new(big.Int).SetBytes(wide[:]), order))
}

func u32(i int) []byte { return binary.BigEndian.AppendUint32(nil, uint32(i)) }

func raw(value encoding.BinaryMarshaler) []byte {
	b, _ := value.MarshalBinary()
	return b
}

type circlReader struct {
	t    *testing.T
	rest []byte
}

func (r *circlReader) into(value encoding.BinaryUnmarshaler) {
	must(r.t, value.UnmarshalBinary(r.rest[:32]))
	r.rest = r.rest[32:]
}

func (r *circlReader) point() circl.Element { p := ristretto.NewElement(); r.into(p); return p }
func (r *circlReader) scalar() circl.Scalar { s := ristretto.NewScalar(); r.into(s); return s }

// expectProof takes bases and images in turn.
func (r *circlReader) expectProof(subject []byte, pairs ...circl.Element) {
	r.t.Helper()
	e, z := r.scalar(), r.scalar()
	statement, commitments := [][]byte{subject}, [][]byte(nil)
	for pair := range slices.Chunk(pairs, 2) {
		statement = append(statement, raw(pair[0]), raw(pair[1]))
		sum := ristretto.NewElement().Mul(pair[1], ristretto.NewScalar().Neg(e))
		commitments = append(commitments, raw(sum.Add(sum, ristretto.NewElement().Mul(pair[0], z))))
	}
	if !e.IsEqual(scalarOf("mib/2 proof challenge", slices.Insert(commitments, 0, digestOf("mib/2 proof statement", statement...))...)) {
		r.t.Fatal("circl refuses a proof")
	}
}

func circlContext(n, f int) []byte {
	return digestOf("mib/2 dealing context", occasion.Cluster[:],
		binary.BigEndian.AppendUint64(nil, occasion.Generation), binary.BigEndian.AppendUint64(nil, occasion.Change), u32(n), u32(f))
}

// openWithCircl checks a dealing and returns its shares by secret and member.
func openWithCircl(t *testing.T, p *party, dealer int, data []byte) (opened [secrets][]secretsharing.Share) {
	context, r := circlContext(len(p.signing), p.f), &circlReader{t, data[1:]}
	var commitments [secrets]secretsharing.SecretCommitment
	for secret := range secrets {
		for range p.f + 1 {
			commitments[secret] = append(commitments[secret], r.point())
		}
	}
	ephemeral := r.point()
	for member, signing := range p.signing {
		key := scalarOf("mib/2 receiving key", signing.Seed())
		for secret := range secrets {
			mask := scalarOf("mib/2 share mask", context, u32(dealer), u32(member), u32(secret),
				raw(ristretto.NewElement().MulGen(key)), raw(ephemeral), raw(ristretto.NewElement().Mul(ephemeral, key)))
			share := secretsharing.Share{ID: ristretto.NewScalar().SetUint64(uint64(member + 1)), Value: mask.Sub(r.scalar(), mask)}
			if !secretsharing.Verify(uint(p.f), share, commitments[secret]) {
				t.Fatalf("circl refuses a share of %d from %d", member, dealer)
			}
			opened[secret] = append(opened[secret], share)
		}
	}
	body := digestOf("mib/2 dealing body", context, u32(dealer), data[:len(data)-len(r.rest)])
	for i, image := range []circl.Element{commitments[decryption][0], commitments[coin][0], ephemeral} {
		r.expectProof(digestOf("mib/2 dealing proof", body, u32(i)), ristretto.Generator(), image)
	}
	return opened
}

func TestCirclGetsTheSameKeys(t *testing.T) {
	const n, f = 7, 2
	p, context := newParty(t, n, f), circlContext(n, f)
	set, hashed := p.honest(f+1), [][]byte{context}
	for _, d := range set {
		hashed = append(hashed, digestOf("mib/2 dealing digest", context, u32(d.Dealer), d.Bytes))
	}
	var totals [secrets][]secretsharing.Share
	for secret := range secrets {
		offset := scalarOf("mib/2 key offset", digestOf("mib/2 dealing set", hashed...), u32(secret))
		for member := range n {
			totals[secret] = append(totals[secret], secretsharing.Share{ID: ristretto.NewScalar().SetUint64(uint64(member + 1)), Value: offset.Copy()})
		}
	}
	for _, d := range set {
		for secret, shares := range openWithCircl(t, p, d.Dealer, d.Bytes) {
			for member, share := range shares {
				totals[secret][member].Value.Add(totals[secret][member].Value, share.Value)
			}
		}
	}
	for member := range n {
		got := p.secretKeys(set, member)
		if got.Decryption != [32]byte(raw(totals[decryption][member].Value)) || got.Coin != [32]byte(raw(totals[coin][member].Value)) {
			t.Errorf("circl gives member %d other shares", member)
		}
	}
	encryption := p.PublicKeys(set, p.public).Encryption
	for degree, matches := range map[int]bool{f: true, f - 1: false} {
		key, err := secretsharing.Recover(uint(degree), totals[decryption][n-degree-1:])
		if err != nil || matches != (encryption == [32]byte(raw(ristretto.NewElement().MulGen(key)))) {
			t.Errorf("%d shares give the encryption key: %t (%v)", degree+1, !matches, err)
		}
	}
}

func TestCirclAcceptsAComplaint(t *testing.T) {
	p, context := newParty(t, 4, 1), circlContext(4, 1)
	d := p.checked(3, p.tampered(3, func(d *Dealing) { d.masked[1][coin].One() }))
	r := &circlReader{t, d.Complaint(1, p.keys[1])[1:]}
	receiving := ristretto.NewElement().MulGen(scalarOf("mib/2 receiving key", p.signing[1].Seed()))
	r.expectProof(digestOf("mib/2 complaint", context, u32(3), u32(1), d.Digest[:]),
		ristretto.Generator(), receiving, ristretto.NewElement().MulGen(ristretto.NewScalar().SetUint64(31)), r.point())
}
