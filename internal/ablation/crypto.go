package ablation

// Crypto turns off one optimisation of threshold decryption, for a benchmark
// that compares both ways in one process.
type Crypto int

const (
	// Unbatched checks each capsule alone and gives each share its own proof.
	// It changes the format of the shares, so all replicas must use it or none.
	Unbatched Crypto = iota + 1
	// NoMultiScalar multiplies the terms of every sum one at a time.
	NoMultiScalar
)
