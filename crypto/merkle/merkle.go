// Package merkle builds BLAKE3 Merkle trees and checks inclusion proofs.
//
// Leaves, inner nodes and the root are hashed under three different keys, so
// none can pass for another. The root covers the number of leaves, which fixes
// the depth, and a proof holds only siblings: the verifier derives the path
// from the index. A proof therefore holds for one leaf, index and count.
//
// The last node of a level of odd width is paired with 32 zero bytes.
package merkle

import (
	"encoding/binary"
	"math/bits"

	"github.com/mibft/mib/internal/lanehash"
)

// Hash is a leaf, an inner node or a root.
type Hash = [32]byte

const hashSize = len(Hash{})

var (
	leafKey = lanehash.NewKey("mib merkle v1 leaf")
	nodeKey = lanehash.NewKey("mib merkle v1 node")
	rootKey = lanehash.NewKey("mib merkle v1 root")

	// padding stands in for a missing sibling, and for the top of an empty tree.
	padding Hash
)

// Leaf hashes data into a leaf. A value that is a collision-resistant hash
// already, such as a transaction ID, can serve as a leaf as it is.
func Leaf(data []byte) Hash { return leafKey.Sum(data) }

// ProofSize returns the length in bytes of every proof in a tree of count leaves.
func ProofSize(count int) int { return depth(count) * hashSize }

// Verify reports whether proof shows leaf at index in the tree of count leaves
// with the given root. Any arguments are safe to pass. It does not allocate.
func Verify(root, leaf Hash, index, count int, proof []byte) bool {
	if index < 0 || index >= count || len(proof) != ProofSize(count) {
		return false
	}
	return leadsTo(root, leaf, index, count, proof)
}

// leadsTo climbs from node to the root. Only position decides on which side
// each sibling goes, which binds the proof to its index.
func leadsTo(root, node Hash, position, count int, proof []byte) bool {
	for last := count - 1; last > 0; last /= 2 {
		sibling := Hash(proof)
		if position^1 > last && sibling != padding {
			return false
		}
		if position%2 == 0 {
			node = nodeKey.Pair(node, sibling)
		} else {
			node = nodeKey.Pair(sibling, node)
		}
		position, proof = position/2, proof[hashSize:]
	}
	return seal(node, count) == root
}

// depth returns the number of levels above the leaves.
func depth(count int) int {
	if count <= 1 {
		return 0
	}
	return bits.Len(uint(count - 1))
}

// seal turns the top node into the root.
func seal(top Hash, count int) Hash {
	var suffix Hash
	binary.BigEndian.PutUint64(suffix[hashSize-8:], uint64(count))
	return rootKey.Pair(top, suffix)
}
