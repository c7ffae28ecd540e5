// Package chartertest gives tests members whose secrets follow from their numbers.
package chartertest

import (
	"crypto/ed25519"
	"fmt"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/protocol"
)

// Secret is the identity of a member, which need not be its replica number.
func Secret(member int) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(fmt.Appendf(nil, "%032d", member))
}

// Card is a member's signed card.
func Card(member int) charter.Card {
	address := fmt.Sprint("127.0.0.1:", 7100+member)
	card := charter.Card{Address: address, API: "http://" + address}
	if err := card.Sign(Secret(member)); err != nil {
		panic(err)
	}
	return card
}

// New returns an unchecked charter of these members, with the largest f that they allow.
func New(protocolName string, members ...int) *charter.Charter {
	spec, err := protocol.Lookup(protocolName)
	if err != nil {
		panic(err)
	}
	c := &charter.Charter{
		Protocol: spec, F: (len(members) - 1) / spec.Resilience,
		Parameters: charter.Parameters{Overlap: 2, DuplicateWindow: 1000, MaxBatchTxs: 1, MaxBatchBytes: charter.MinBatchBytes},
	}
	for _, member := range members {
		c.Cards = append(c.Cards, Card(member))
	}
	return c
}

// First returns the members 0 to n-1.
func First(n int) []int {
	members := make([]int, n)
	for i := range members {
		members[i] = i
	}
	return members
}
