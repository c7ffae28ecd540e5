package threshold

import (
	"github.com/mibft/mib/crypto/coin"
	"github.com/mibft/mib/crypto/tdh2"
	"github.com/mibft/mib/internal/ablation"
)

// Sizes in bytes.
const (
	CapsuleSize   = tdh2.CapsuleSize
	CoinShareSize = coin.ShareSize
)

// MaxSharesSize bounds Opening.Shares in a cluster of n replicas.
func MaxSharesSize(n int) int {
	if ablation.Off(ablation.BatchVerify) {
		return n * tdh2.SharesSize(1)
	}
	return tdh2.SharesSize(n)
}
