// Package lineage joins the generations that a ledger or a backup stores to those
// that a cluster.toml knows. What is stored is trusted no more than a peer is.
package lineage

import (
	"fmt"

	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/ledger"
)

// Join verifies stored generations, numbered from 1, and returns the longer of
// their chain and the known one.
func Join(known membership.Chain, stored [][]byte) (membership.Chain, error) {
	all := known.All()
	chain := membership.NewChain(all[0])
	for _, encoded := range stored {
		next, err := membership.DecodeGeneration(encoded)
		if err == nil {
			chain, err = chain.Extend(next)
		}
		if err != nil {
			return known, err
		}
		if next.Number < uint64(len(all)) && next.Hash() != all[next.Number].Hash() {
			return known, fmt.Errorf("generation %d is not the one in cluster.toml", next.Number)
		}
	}
	if len(all) > len(chain.All()) {
		return known, nil
	}
	return chain, nil
}

// Signers is who may certify the blocks of a cluster's ledger.
func Signers(known membership.Chain) *ledger.Signers {
	origin := known.All()[0]
	return &ledger.Signers{N: origin.N(), F: origin.F, Verify: origin.Verify, Across: func(stored [][]byte) (ledger.CertifyFunc, error) {
		chain, err := Join(known, stored)
		return chain.Certifies, err
	}}
}
