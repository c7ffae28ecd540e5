package group

// Sum is a linear combination of points with public scalars.
type Sum struct {
	scalars []Scalar
	points  []*Point
}

// NewSum returns an empty sum with room for so many terms.
func NewSum(terms int) Sum {
	return Sum{make([]Scalar, 0, terms), make([]*Point, 0, terms)}
}

// Add adds the term k·p. It copies k and keeps p.
func (s *Sum) Add(k *Scalar, p *Point) {
	s.scalars, s.points = append(s.scalars, *k), append(s.points, p)
}

// Evaluator computes a Sum into dst and returns dst, which is not among its points.
type Evaluator func(dst *Point, s Sum) *Point

// MultiScalar shares one chain of doublings among all terms, in variable time.
func MultiScalar(dst *Point, s Sum) *Point {
	scalars := make([]*Scalar, len(s.scalars))
	for i := range scalars {
		scalars[i] = &s.scalars[i]
	}
	return dst.MultiscalarMulVartime(scalars, s.points)
}

// TermByTerm multiplies each term on its own. It is MultiScalar's baseline.
func TermByTerm(dst *Point, s Sum) *Point {
	dst.Identity()
	var term Point
	for i, p := range s.points {
		dst.Add(dst, term.Mul(p, &s.scalars[i]))
	}
	return dst
}
