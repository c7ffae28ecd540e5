// Package group is ristretto255 as the threshold schemes use it.
//
// Arithmetic comes from curve25519-voi, which has multi-scalar multiplication,
// tables for any base, an AVX2 path and a portable one. The dealer uses circl,
// and tests hold the two to the same results.
//
// Point.Mul and Table.Mul take constant time and may see secret scalars. The
// time of a Sum depends on its scalars, which must be public.
package group

import (
	"crypto"
	_ "crypto/sha512" // for the expander
	"sync"

	"github.com/cloudflare/circl/expander"
	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/curve/scalar"
)

// Size is the length of an encoded point or scalar.
const Size = 32

type (
	// Point is an element of the group. The zero value is not one.
	Point = curve.RistrettoPoint
	// Scalar is an integer modulo the order of the group.
	Scalar = scalar.Scalar
)

// DecodePoint accepts only the canonical encoding of a point other than the
// identity, which no honest party sends.
func DecodePoint(p *Point, b []byte) bool {
	if len(b) != Size || [Size]byte(b) == [Size]byte{} {
		return false
	}
	_, err := p.SetCompressed((*curve.CompressedRistretto)(b))
	return err == nil
}

// DecodeScalar accepts only the canonical encoding of a scalar.
func DecodeScalar(s *Scalar, b []byte) bool {
	_, err := s.SetCanonicalBytes(b)
	return err == nil
}

// AppendPoint appends the canonical encoding of p.
func AppendPoint(dst []byte, p *Point) []byte {
	var b curve.CompressedRistretto
	b.SetRistrettoPoint(p)
	return append(dst, b[:]...)
}

// AppendScalar appends the canonical encoding of s.
func AppendScalar(dst []byte, s *Scalar) []byte {
	var b [Size]byte
	_ = s.ToBytes(b[:]) // fails only for another length
	return append(dst, b[:]...)
}

// HashToPoint is hash_to_ristretto255 of RFC 9380. Nobody knows the discrete
// logarithm of its result.
func HashToPoint(domain string, message []byte) *Point {
	uniform := expander.NewExpanderMD(crypto.SHA512, []byte(domain)).Expand(message, 2*Size)
	p, _ := new(Point).SetUniformBytes(uniform) // fails only for another length
	return p
}

// Table is a point that is multiplied often. Its 40 KB of multiples are
// computed on first use. It is safe for concurrent use.
type Table struct {
	Point     *Point
	multiples func() *curve.RistrettoBasepointTable
}

// Generator is the standard base point.
var Generator = &Table{
	Point:     curve.RISTRETTO_BASEPOINT_POINT,
	multiples: func() *curve.RistrettoBasepointTable { return curve.RISTRETTO_BASEPOINT_TABLE },
}

// NewTable keeps p, which must not change afterwards.
func NewTable(p *Point) *Table {
	return &Table{p, sync.OnceValue(func() *curve.RistrettoBasepointTable {
		return curve.NewRistrettoBasepointTable(p)
	})}
}

// Mul sets dst to s times the table's point, in constant time, and returns it.
func (t *Table) Mul(dst *Point, s *Scalar) *Point { return dst.MulBasepoint(t.multiples(), s) }
