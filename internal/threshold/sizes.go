package threshold

// Sizes in bytes.
const (
	CapsuleSize   = 128
	CoinShareSize = 96
)

// MaxSharesSize bounds Opening.Shares in a cluster of n replicas.
func MaxSharesSize(n int) int { return 32*n + 64 }
