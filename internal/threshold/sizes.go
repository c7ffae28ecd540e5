package threshold

import (
	"github.com/mibft/mib/crypto/coin"
	"github.com/mibft/mib/crypto/tdh2"
)

// Sizes in bytes.
const (
	CapsuleSize   = tdh2.CapsuleSize
	CoinShareSize = coin.ShareSize
)

// MaxSharesSize bounds Opening.Shares in a cluster of n replicas.
func MaxSharesSize(n int) int { return tdh2.SharesSize(n) }
