package dealing

import "github.com/mibft/mib/internal/group"

// A polynomial is its secret coefficients, the constant term first.
type polynomial []group.Scalar

// A commitment is a polynomial's coefficients times the generator.
type commitment []group.Point

// position is where a member's share lies. The secret lies at 0.
func position(member int) *group.Scalar { return new(group.Scalar).SetUint64(uint64(member) + 1) }

func (p polynomial) shareOf(member int) (y group.Scalar) {
	x := position(member)
	for i := len(p) - 1; i >= 0; i-- {
		y.Add(y.Mul(&y, x), &p[i])
	}
	return y
}

func (p polynomial) commit() commitment {
	c := make(commitment, len(p))
	for i := range p {
		group.Generator.Mul(&c[i], &p[i])
	}
	return c
}

// keyOf is the member's share times the generator.
func (c commitment) keyOf(member int) *group.Point {
	x, power := position(member), new(group.Scalar).One()
	sum := group.NewSum(len(c))
	for i := range c {
		sum.Add(power, &c[i])
		power.Mul(power, x)
	}
	return group.MultiScalar(new(group.Point), sum)
}
