// Package membershiptest makes generations for tests of clients, without a log
// or dealings, and also such as no cluster would make.
package membershiptest

import (
	"crypto/ed25519"
	"encoding/binary"
	"slices"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/internal/group"
	"github.com/mibft/mib/ledger/block"
)

// Unsigned returns a generation after parent that starts at a height.
func Unsigned(parent *membership.Generation, next *charter.Charter, first uint64) *membership.Generation {
	be, encoded := binary.BigEndian, next.Append(nil)
	parentHash, charterHash := parent.Hash(), group.NewTranscript("mib/2 charter").Bytes(encoded).Digest()
	var zero [32]byte // for the hashes of the dealings and of the last block
	data := be.AppendUint64(be.AppendUint64(be.AppendUint64([]byte{1}, parent.Number+1), first), 0)
	data = be.AppendUint16(be.AppendUint16(slices.Concat(data, parentHash[:], zero[:], charterHash[:]), uint16(next.F)), uint16(len(next.Cards)))
	for _, key := range next.SigningKeys() {
		data = append(data, key...)
	}
	data = block.Certificate{}.Append(append(data, zero[:]...))
	g, err := membership.DecodeGeneration(be.AppendUint16(append(be.AppendUint32(data, uint32(len(encoded))), encoded...), 0))
	if err != nil {
		panic(err)
	}
	return g
}

// Signed gives a generation a succession from the first members of its parent, whose secrets these are.
func Signed(cluster [32]byte, g *membership.Generation, secrets []ed25519.PrivateKey) *membership.Generation {
	s := membership.Succession{Block: block.TxID([]byte("the last block"))}
	for replica, secret := range secrets {
		signature := ed25519.Sign(secret, g.SuccessionMessage(cluster, s.Block))
		s.Signatures = append(s.Signatures, block.Signature{Replica: replica, Bytes: [ed25519.SignatureSize]byte(signature)})
	}
	return g.WithSuccession(s)
}

// Extend adds a generation that just enough members of the latest have signed.
func Extend(chain membership.Chain, secrets []ed25519.PrivateKey, next *charter.Charter, first uint64) membership.Chain {
	parent := chain.Latest()
	chain, err := chain.Extend(Signed(chain.Cluster(), Unsigned(parent, next, first), secrets[:parent.Successors()]))
	if err != nil {
		panic(err)
	}
	return chain
}
