// Package group is here an INSECURE STAND-IN for ristretto255: the integers modulo
// its order, under addition. It is the same group but for its encoding, so every
// commitment, share and proof gets its true verdict. But a point is its own logarithm.
package group

import "github.com/oasisprotocol/curve25519-voi/curve/scalar"

const Size = 32

type (
	Point  struct{ logarithm Scalar }
	Scalar = scalar.Scalar
)

func (p *Point) Identity() *Point       { *p = Point{}; return p }
func (p *Point) Set(a *Point) *Point    { *p = *a; return p }
func (p *Point) Neg(a *Point) *Point    { p.logarithm.Neg(&a.logarithm); return p }
func (p *Point) Add(a, b *Point) *Point { p.logarithm.Add(&a.logarithm, &b.logarithm); return p }
func (p *Point) Sub(a, b *Point) *Point { p.logarithm.Sub(&a.logarithm, &b.logarithm); return p }
func (p *Point) Equal(a *Point) int     { return p.logarithm.Equal(&a.logarithm) }
func (p *Point) IsIdentity() bool       { return p.Equal(&Point{}) == 1 }

func (p *Point) Mul(a *Point, s *Scalar) *Point { p.logarithm.Mul(&a.logarithm, s); return p }

func (p *Point) MultiscalarMulVartime(scalars []*Scalar, points []*Point) *Point {
	var sum, term Point
	for i := range points {
		sum.Add(&sum, term.Mul(points[i], scalars[i]))
	}
	return p.Set(&sum)
}

func DecodePoint(p *Point, b []byte) bool { return DecodeScalar(&p.logarithm, b) && !p.IsIdentity() }

func DecodeScalar(s *Scalar, b []byte) bool {
	_, err := s.SetCanonicalBytes(b)
	return err == nil
}

func AppendPoint(dst []byte, p *Point) []byte { return AppendScalar(dst, &p.logarithm) }

func AppendScalar(dst []byte, s *Scalar) []byte {
	var b [Size]byte
	_ = s.ToBytes(b[:]) // fails only for another length
	return append(dst, b[:]...)
}

func HashToPoint(domain string, message []byte) *Point {
	return &Point{NewTranscript(domain).Bytes(message).Scalar()}
}

type Table struct{ Point *Point }

var Generator = NewTable(&Point{*new(Scalar).One()})

func NewTable(p *Point) *Table { return &Table{p} }

func (t *Table) Mul(dst *Point, s *Scalar) *Point { return dst.Mul(t.Point, s) }
