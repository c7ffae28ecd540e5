package merkle

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/zeebo/blake3"
)

func randomLeaves(count int) []Hash {
	random := rand.NewChaCha8([32]byte{1})
	leaves := make([]Hash, count)
	for i := range leaves {
		_, _ = random.Read(leaves[i][:])
	}
	return leaves
}

// specHash and specRoot follow the documented format with the bare library, so
// they fail when the format changes.
func specHash(kind string, parts ...[]byte) Hash {
	var key [32]byte
	blake3.DeriveKey("mib merkle v1 "+kind, nil, key[:])
	h, _ := blake3.NewKeyed(key[:])
	_, _ = h.Write(slices.Concat(parts...))
	return Hash(h.Sum(nil))
}

func specRoot(leaves []Hash) Hash {
	level := append(slices.Clone(leaves), Hash{})[:max(len(leaves), 1)]
	for len(level) > 1 {
		level = append(level, Hash{})
		for i := range len(level) / 2 {
			level[i] = specHash("node", level[2*i][:], level[2*i+1][:])
		}
		level = level[:len(level)/2]
	}
	return specHash("root", level[0][:], binary.BigEndian.AppendUint64(make([]byte, 24), uint64(len(leaves))))
}

func TestRootsFollowTheFormat(t *testing.T) {
	leaves := randomLeaves(1025)
	original := slices.Clone(leaves)
	for _, count := range []int{0, 1, 2, 3, 4, 5, 6, 7, 16, 31, 33, 46, 141, 256, 300, 512, 513, 1025} {
		if want := specRoot(leaves[:count]); Root(leaves[:count]) != want || Build(leaves[:count]).Root() != want {
			t.Errorf("wrong root of %d leaves", count)
		}
	}
	if !slices.Equal(leaves, original) {
		t.Error("the leaves were changed")
	}
}

func TestLeafFollowsTheFormat(t *testing.T) {
	for _, size := range []int{0, 1, 64, 1024, 1025, 200_000} {
		data := bytes.Repeat([]byte("shard"), size)[:size]
		if Leaf(data) != specHash("leaf", data) {
			t.Errorf("wrong leaf of %d bytes", size)
		}
	}
}

func TestRootAgreesWithBuildOnLargeTrees(t *testing.T) {
	leaves := randomLeaves(1<<18 + 700)
	for _, count := range []int{1024, 1537, 5000, 1 << 17, 1<<17 + 1, len(leaves)} {
		if Root(leaves[:count]) != Build(leaves[:count]).Root() {
			t.Errorf("roots of %d leaves differ", count)
		}
	}
}

func TestEveryProofVerifies(t *testing.T) {
	leaves := randomLeaves(300)
	var proof []byte
	for count := 0; count <= len(leaves); count++ {
		tree, root := Build(leaves[:count]), Root(leaves[:count])
		if tree.Root() != root {
			t.Fatalf("roots of %d leaves differ", count)
		}
		for index := range count {
			proof = tree.AppendProof(proof[:0], index)
			if len(proof) != ProofSize(count) || !Verify(root, leaves[index], index, count, proof) {
				t.Fatalf("proof %d of %d is refused", index, count)
			}
		}
	}
}

func TestProofIsBoundToItsIndexAndCount(t *testing.T) {
	for count := 1; count <= 17; count++ {
		leaves := randomLeaves(count)
		tree := Build(leaves)
		for index, leaf := range leaves {
			proof := tree.AppendProof(nil, index)
			for otherCount := -1; otherCount <= 33; otherCount++ {
				for other := -2; other <= 65; other++ {
					if Verify(tree.Root(), leaf, other, otherCount, proof) != (other == index && otherCount == count) {
						t.Fatalf("proof %d of %d is misjudged as %d of %d", index, count, other, otherCount)
					}
				}
			}
		}
	}
}

func TestTamperingIsRefused(t *testing.T) {
	const index, count = 10, 11
	leaves := randomLeaves(count)
	tree := Build(leaves)
	root, leaf, proof := tree.Root(), leaves[index], tree.AppendProof(nil, index)
	for name, part := range map[string][]byte{"root": root[:], "leaf": leaf[:], "proof": proof} {
		for bit := range 8 * len(part) {
			part[bit/8] ^= 1 << (bit % 8)
			if Verify(root, leaf, index, count, proof) {
				t.Fatalf("accepted with bit %d of the %s flipped", bit, name)
			}
			part[bit/8] ^= 1 << (bit % 8)
		}
	}
	padded := append(proof, make([]byte, 64)...)
	for size := range len(padded) + 1 {
		if Verify(root, leaf, index, count, padded[:size]) != (size == len(proof)) {
			t.Fatalf("a proof of %d bytes is misjudged", size)
		}
	}
}

// A dishonest builder hides a fourth leaf where a tree of three has padding.
func TestPaddingMustBeZero(t *testing.T) {
	leaves := randomLeaves(4)
	tree := Build(leaves)
	root := seal(tree.nodes[len(tree.nodes)-1], 3)
	for index, want := range []bool{true, true, false, false} {
		if Verify(root, leaves[index], index, 3, tree.AppendProof(nil, index)) != want {
			t.Errorf("leaf %d: want %v", index, want)
		}
	}
}

func TestInnerNodesAreNoLeaves(t *testing.T) {
	leaves := randomLeaves(4)
	tree := Build(leaves)
	inner := tree.nodes[4:6]
	if Leaf(slices.Concat(leaves[0][:], leaves[1][:])) == inner[0] {
		t.Error("two children hash to their parent as a leaf")
	}
	if Verify(tree.Root(), inner[0], 0, 2, inner[1][:]) {
		t.Error("an inner node passes as a leaf of a smaller tree")
	}
	if Root(leaves[:3]) == Root(append(leaves[:3:3], padding)) || Root(nil) == Root([]Hash{padding}) {
		t.Error("padding passes as a leaf")
	}
}

func TestAppendProofPanicsOutsideTheTree(t *testing.T) {
	for _, index := range []int{-1, 3} {
		func() {
			defer func() {
				if recover() == nil {
					t.Errorf("made a proof for leaf %d of 3", index)
				}
			}()
			Build(randomLeaves(3)).AppendProof(nil, index)
		}()
	}
}

func TestNoAllocation(t *testing.T) {
	leaves := randomLeaves(2000)
	tree := Build(leaves)
	shard, proof := make([]byte, 200_000), tree.AppendProof(nil, 7)
	allocations := testing.AllocsPerRun(5, func() {
		Leaf(shard)
		Verify(Root(leaves), leaves[7], 7, len(leaves), tree.AppendProof(proof[:0], 7))
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

// FuzzVerify checks that only the tree's own proofs pass.
func FuzzVerify(f *testing.F) {
	leaves := randomLeaves(11)
	tree := Build(leaves)
	for i := range leaves {
		f.Add(uint8(i), i, len(leaves), tree.AppendProof(nil, i))
	}
	f.Add(uint8(0), math.MaxInt-1, math.MaxInt, make([]byte, ProofSize(math.MaxInt)))
	f.Add(uint8(0), 0, math.MinInt, []byte{})
	f.Fuzz(func(t *testing.T, pick uint8, index, count int, proof []byte) {
		i := int(pick) % len(leaves)
		want := index == i && count == len(leaves) && bytes.Equal(proof, tree.AppendProof(nil, i))
		if Verify(tree.Root(), leaves[i], index, count, proof) != want {
			t.Fatalf("leaf %d as %d of %d: want %v", i, index, count, want)
		}
	})
}
