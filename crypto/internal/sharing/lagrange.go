package sharing

import (
	"math/big"
	"slices"

	"github.com/mibft/mib/internal/group"
)

// shortBits is the length of coefficients up to which plain doubling and adding
// beats the library's multiplication, which always doubles 256 times.
const shortBits = 40

var order, _ = new(big.Int).SetString("1000000000000000000000000000000014def9dea2f79cd65812631a5cf5d3ed", 16)

// lagrange holds Δ times the coefficients that interpolate at 0 from one set of
// senders. Signs are kept apart, because a negative scalar is a long one.
type lagrange struct {
	negative   []bool
	magnitudes []big.Int
	scalars    []group.Scalar
	bits       int // of the longest magnitude
}

// newLagrange takes distinct senders. A denominator is a product of distinct
// distances to the left and to the right of a position p in 1..n, so it divides
// (p-1)!·(n-p)!, which divides Δ.
func newLagrange(delta *big.Int, senders []int) *lagrange {
	l := &lagrange{
		negative:   make([]bool, len(senders)),
		magnitudes: make([]big.Int, len(senders)),
		scalars:    make([]group.Scalar, len(senders)),
	}
	var denominator, factor big.Int
	for i, sender := range senders {
		coefficient := l.magnitudes[i].Set(delta)
		denominator.SetInt64(1)
		for _, other := range senders {
			if other != sender {
				coefficient.Mul(coefficient, factor.SetInt64(int64(other+1)))
				denominator.Mul(&denominator, factor.SetInt64(int64(other-sender)))
			}
		}
		l.negative[i] = denominator.Sign() < 0
		coefficient.Quo(coefficient, denominator.Abs(&denominator))
		l.scalars[i] = toScalar(coefficient)
		l.bits = max(l.bits, coefficient.BitLen())
	}
	return l
}

// interpolate takes one point per sender, and may change them.
func (l *lagrange) interpolate(points []group.Point, evaluate group.Evaluator) *group.Point {
	for i := range points {
		if l.negative[i] {
			points[i].Neg(&points[i])
		}
	}
	if l.bits <= shortBits {
		return l.doubleAndAdd(points)
	}
	sum := group.NewSum(len(points))
	for i := range points {
		sum.Add(&l.scalars[i], &points[i])
	}
	return evaluate(new(group.Point), sum)
}

func (l *lagrange) doubleAndAdd(points []group.Point) *group.Point {
	result := new(group.Point).Identity()
	for bit := l.bits - 1; bit >= 0; bit-- {
		result.Add(result, result)
		for i := range points {
			if l.magnitudes[i].Bit(bit) == 1 {
				result.Add(result, &points[i])
			}
		}
	}
	return result
}

func toScalar(x *big.Int) (s group.Scalar) {
	var b [group.Size]byte
	slices.Reverse(new(big.Int).Mod(x, order).FillBytes(b[:]))
	group.DecodeScalar(&s, b[:])
	return s
}
