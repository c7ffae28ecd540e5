package keys

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/cloudflare/circl/group"
	"github.com/oasisprotocol/curve25519-voi/curve"
)

// PublicText is Public as hexadecimal text, for a configuration file.
type PublicText struct {
	Encryption string
	Replicas   []ReplicaText
}

// ReplicaText holds one replica's public keys as hexadecimal text.
type ReplicaText struct{ Signing, Decryption, Coin string }

// Text returns the form that ParsePublic reads.
func (p *Public) Text() PublicText {
	t := PublicText{Encryption: hex.EncodeToString(p.Encryption[:])}
	for i := range p.N {
		t.Replicas = append(t.Replicas, ReplicaText{
			Signing:    hex.EncodeToString(p.Signing[i]),
			Decryption: hex.EncodeToString(p.Decryption[i][:]),
			Coin:       hex.EncodeToString(p.Coin[i][:]),
		})
	}
	return t
}

// ParsePublic reads public keys and checks that they were dealt together, in
// this order and for this f.
func ParsePublic(f int, t PublicText) (*Public, error) {
	n := len(t.Replicas)
	if err := checkSize(n, f); err != nil {
		return nil, err
	}
	p := &Public{N: n, F: f}
	encryption, err := parsePoint(t.Encryption)
	if err != nil {
		return nil, fmt.Errorf("the encryption key %w", err)
	}
	p.Encryption = encode(encryption)
	decryption, coin := []group.Element{encryption}, []group.Element(nil)
	for i, r := range t.Replicas {
		if err := p.addSigningKey(r.Signing); err != nil {
			return nil, fmt.Errorf("the signing key of replica %d %w", i, err)
		}
		x, err := parsePoint(r.Decryption)
		if err != nil {
			return nil, fmt.Errorf("the decryption key of replica %d %w", i, err)
		}
		y, err := parsePoint(r.Coin)
		if err != nil {
			return nil, fmt.Errorf("the coin key of replica %d %w", i, err)
		}
		decryption, coin = append(decryption, x), append(coin, y)
		p.Decryption, p.Coin = append(p.Decryption, encode(x)), append(p.Coin, encode(y))
	}
	if !hasDegree(decryption, f) || !hasDegree(coin, f) {
		return nil, fmt.Errorf("the public keys were not dealt together for f=%d: f, a key or the order of the replicas was changed; restore the original file or deal new keys", f)
	}
	switch coinKey := valueBefore(coin[:f+1]); {
	case coinKey.IsIdentity():
		return nil, errors.New("the coin keys are shares of zero, so anyone could predict the coin; deal new keys")
	case coinKey.IsEqual(encryption):
		return nil, errors.New("the coin keys and the decryption keys share one secret; deal new keys")
	}
	return p, nil
}

func (p *Public) addSigningKey(text string) error {
	key, err := parseHex(text)
	if err != nil {
		return err
	}
	// Anyone can sign for a key of small order.
	encoded := curve.CompressedEdwardsY(key)
	point, err := new(curve.EdwardsPoint).SetCompressedY(&encoded)
	if err != nil || !encoded.IsCanonicalVartime() || point.IsSmallOrder() {
		return fmt.Errorf("is not a valid Ed25519 key")
	}
	for i, other := range p.Signing {
		if [32]byte(other) == key {
			return fmt.Errorf("repeats that of replica %d", i)
		}
	}
	p.Signing = append(p.Signing, key[:])
	return nil
}

func parsePoint(text string) (group.Element, error) {
	b, err := parseHex(text)
	if err != nil {
		return nil, err
	}
	point := ristretto.NewElement()
	if point.UnmarshalBinary(b[:]) != nil || encode(point) != b || point.IsIdentity() {
		return nil, fmt.Errorf("is not a valid ristretto255 key")
	}
	return point, nil
}

// parseHex never quotes its input, which may be secret.
func parseHex(text string) (b [32]byte, err error) {
	if len(text) != 2*len(b) {
		return b, fmt.Errorf("has %d characters instead of %d hexadecimal digits", len(text), 2*len(b))
	}
	if _, err := hex.Decode(b[:], []byte(text)); err != nil {
		return b, fmt.Errorf("has a character that is not a hexadecimal digit")
	}
	return b, nil
}

// hasDegree reports whether points at consecutive positions lie on a polynomial
// of exactly this degree: its differences of that order are a non-zero constant.
func hasDegree(points []group.Element, degree int) bool {
	row := points
	for range degree {
		row = differences(row)
	}
	differs := func(e group.Element) bool { return !e.IsEqual(row[0]) }
	return !row[0].IsIdentity() && !slices.ContainsFunc(row, differs)
}

// valueBefore extends the polynomial through points at consecutive positions one
// position to the left. For the replicas' keys, that gives the group key.
func valueBefore(points []group.Element) group.Element {
	if len(points) == 1 {
		return points[0]
	}
	return subtract(points[0], valueBefore(differences(points)))
}

func differences(row []group.Element) []group.Element {
	next := make([]group.Element, len(row)-1)
	for i := range next {
		next[i] = subtract(row[i+1], row[i])
	}
	return next
}

func subtract(a, b group.Element) group.Element {
	difference := ristretto.NewElement().Neg(b)
	return difference.Add(difference, a)
}
