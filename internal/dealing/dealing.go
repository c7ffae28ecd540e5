package dealing

import (
	"errors"
	"fmt"

	"github.com/mibft/mib/internal/group"
)

// version starts every dealing and complaint.
const version = 1

// A dealing ends with a proof for each constant term and one for the ephemeral key.
const (
	ephemeralProof = secrets
	proofsSize     = (secrets + 1) * proofSize
)

// shares are one member's, by secret.
type shares [secrets]group.Scalar

// Dealing is a well-formed dealing. Only its recipients can tell whether their
// shares are good. It never changes.
type Dealing struct {
	Dealer int
	Bytes  []byte
	Digest group.Digest

	session     *Session
	commitments [secrets]commitment
	ephemeral   group.Point
	masked      []shares // by recipient
}

// Size is the length of each of the session's dealings.
func (s *Session) Size() int {
	return 1 + (secrets*(s.f+1)+1+secrets*len(s.recipients))*group.Size + proofsSize
}

// Deal returns the dealing of the member with this key, the same each time.
func (s *Session) Deal(dealer int, key *Key) []byte {
	occasion := s.about("mib/2 dealing occasion", dealer)
	for i := range s.recipients {
		occasion = occasion.Point(&s.recipients[i])
	}
	subject := occasion.Digest()
	var polynomials [secrets]polynomial
	for secret := range secrets {
		for i := range s.f + 1 {
			polynomials[secret] = append(polynomials[secret], key.derive("mib/2 dealing coefficient", subject).Index(secret).Index(i).Scalar())
		}
	}
	ephemeral := key.derive("mib/2 dealing ephemeral key", subject).Scalar()
	return s.draft(dealer, polynomials, &ephemeral).seal(&polynomials[decryption][0], &polynomials[coin][0], &ephemeral)
}

// draft is a dealing before it is encoded and proved.
func (s *Session) draft(dealer int, polynomials [secrets]polynomial, ephemeral *group.Scalar) *Dealing {
	d := &Dealing{Dealer: dealer, session: s, ephemeral: *timesGenerator(ephemeral), masked: make([]shares, len(s.recipients))}
	for secret, p := range polynomials {
		d.commitments[secret] = p.commit()
	}
	for member := range s.recipients {
		masks := d.masks(member, new(group.Point).Mul(&s.recipients[member], ephemeral))
		for secret, p := range polynomials {
			share := p.shareOf(member)
			d.masked[member][secret].Add(&share, &masks[secret])
		}
	}
	return d
}

// seal encodes the dealing, with a proof from each logarithm in the order of claims.
func (d *Dealing) seal(logarithms ...*group.Scalar) []byte {
	out := append(make([]byte, 0, d.session.Size()), version)
	for _, point := range d.points() {
		out = group.AppendPoint(out, point)
	}
	for member := range d.masked {
		for secret := range secrets {
			out = group.AppendScalar(out, &d.masked[member][secret])
		}
	}
	for i, c := range d.claims(out) {
		out = c.appendProof(out, logarithms[i])
	}
	return out
}

// points lists the dealing's points in the order of its encoding.
func (d *Dealing) points() (points []*group.Point) {
	for _, c := range d.commitments {
		for i := range c {
			points = append(points, &c[i])
		}
	}
	return append(points, &d.ephemeral)
}

// claims binds each proof to the session, the dealer and all that precedes the proofs.
func (d *Dealing) claims(body []byte) (claims [secrets + 1]claim) {
	digest := d.session.about("mib/2 dealing body", d.Dealer).Bytes(body).Digest()
	for i, image := range []*group.Point{&d.commitments[decryption][0], &d.commitments[coin][0], &d.ephemeral} {
		claims[i] = knowledgeOf(group.NewTranscript("mib/2 dealing proof").Bytes(digest[:]).Index(i).Digest(), image)
	}
	return claims
}

// Digest names the bytes that a dealer sent, whatever they are.
func (s *Session) Digest(dealer int, data []byte) group.Digest {
	return s.about("mib/2 dealing digest", dealer).Bytes(data).Digest()
}

// Check makes every check that needs no secret, so all members judge alike. The
// result keeps data. An error completes a sentence about the dealing.
func (s *Session) Check(dealer int, data []byte) (*Dealing, error) {
	d, err := s.decode(dealer, data)
	if err != nil {
		return nil, err
	}
	body, proofs := data[:len(data)-proofsSize], data[len(data)-proofsSize:]
	claims := d.claims(body)
	proved := func(i int) bool { return claims[i].provedBy(proofs[i*proofSize:][:proofSize]) }
	// Else a dealer could subtract the others' keys from one of its own choice.
	if !proved(decryption) || !proved(coin) {
		return nil, errors.New("does not prove that its dealer knows its secrets")
	}
	// Else it could borrow another dealer's key, and a complaint would open that dealer's shares.
	if !proved(ephemeralProof) {
		return nil, errors.New("does not prove that its dealer knows its ephemeral key")
	}
	d.Bytes, d.Digest = data, s.Digest(dealer, data)
	return d, nil
}

func (s *Session) decode(dealer int, data []byte) (*Dealing, error) {
	switch {
	case dealer < 0 || dealer >= len(s.recipients):
		return nil, fmt.Errorf("is from replica %d, which is no member", dealer)
	case len(data) > 0 && data[0] != version:
		return nil, fmt.Errorf("has format version %d, and this program reads version %d", data[0], version)
	case len(data) != s.Size():
		return nil, fmt.Errorf("has %d bytes instead of %d", len(data), s.Size())
	}
	d := &Dealing{Dealer: dealer, session: s, masked: make([]shares, len(s.recipients))}
	d.commitments = [secrets]commitment{make(commitment, s.f+1), make(commitment, s.f+1)}
	data = data[1:]
	for _, point := range d.points() {
		if !group.DecodePoint(point, data[:group.Size]) {
			return nil, errors.New("holds an invalid point")
		}
		data = data[group.Size:]
	}
	for member := range d.masked {
		for secret := range secrets {
			if !group.DecodeScalar(&d.masked[member][secret], data[:group.Size]) {
				return nil, errors.New("holds an invalid scalar")
			}
			data = data[group.Size:]
		}
	}
	return d, nil
}
