package merkle

import "fmt"

// Root holds at most two times fanIn nodes a call frame, so that its scratch
// space fits the stack and the first-level cache.
const (
	fanInLevels = 8
	fanIn       = 1 << fanInLevels
)

// Root returns the root of the tree over leaves, which may be empty. It neither
// changes leaves nor allocates.
func Root(leaves []Hash) Hash {
	if len(leaves) == 0 {
		return seal(padding, 0)
	}
	return seal(subtree(leaves, depth(len(leaves))), len(leaves))
}

// subtree returns the node that stands height levels above leaves.
func subtree(leaves []Hash, height int) Hash {
	var scratch [fanIn]Hash
	level := leaves
	if height > fanInLevels+1 {
		// Reduce the leaves to at most fanIn nodes, one part at a time.
		below := max(height-fanInLevels, fanInLevels+1)
		level = scratch[:(len(leaves)-1)>>below+1]
		for i := range level {
			part := leaves[i<<below:]
			level[i] = subtree(part[:min(len(part), 1<<below)], below)
		}
		height -= below
	}
	for range height {
		level = parents(scratch[:], level)
	}
	return level[0]
}

// parents writes the level above the given one to the start of dst, which may
// be the level itself, and returns it.
func parents(dst, level []Hash) []Hash {
	dst = dst[:(len(level)+1)/2]
	nodeKey.Pairs(dst, level)
	if len(level)%2 == 1 {
		dst[len(dst)-1] = nodeKey.Pair(level[len(level)-1], padding)
	}
	return dst
}

// Tree keeps every node, to make proofs. It is safe for concurrent use.
type Tree struct {
	nodes []Hash // level after level, from the leaves up
	count int
	root  Hash
}

// Build returns the tree over a copy of leaves, which may be empty.
func Build(leaves []Hash) *Tree {
	count := len(leaves)
	if count == 0 {
		return &Tree{root: Root(nil)}
	}
	nodes := make([]Hash, 2*count+depth(count))
	used := copy(nodes, leaves)
	for level := nodes[:count]; len(level) > 1; used += len(level) {
		level = parents(nodes[used:], level)
	}
	return &Tree{nodes: nodes[:used], count: count, root: seal(nodes[used-1], count)}
}

// Root returns the tree's root.
func (t *Tree) Root() Hash { return t.root }

// AppendProof appends the proof for the leaf at index to dst. Like a slice, it
// panics if index is out of range.
func (t *Tree) AppendProof(dst []byte, index int) []byte {
	if index < 0 || index >= t.count {
		panic(fmt.Sprintf("merkle: no leaf %d in a tree of %d", index, t.count))
	}
	nodes := t.nodes
	for width := t.count; width > 1; width = (width + 1) / 2 {
		sibling := &padding
		if index^1 < width {
			sibling = &nodes[index^1]
		}
		dst = append(dst, sibling[:]...)
		nodes, index = nodes[width:], index/2
	}
	return dst
}
