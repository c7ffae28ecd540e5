package benchmarks

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/zeebo/blake3"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/internal/core/window"
	"github.com/mibft/mib/internal/lanehash"
)

const (
	hashBatchTxs   = 4096
	hashWindowSize = 4 << 20
)

func hashInput(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

// numberIDs makes ids distinct from each other and from those of any other range of numbers.
func numberIDs(ids [][32]byte, first uint64) [][32]byte {
	for i := range ids {
		binary.LittleEndian.PutUint64(ids[i][:], (first+uint64(i))*0x9e3779b97f4a7c15)
	}
	return ids
}

func reportHashTimePerTx(b *testing.B, txsPerOp int) {
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N)/float64(txsPerOp), "ns/tx")
}

// BenchmarkTxIDs hashes a batch one transaction at a time, and on each path of the lanes.
func BenchmarkTxIDs(b *testing.B) {
	for _, sizes := range []struct{ least, most int }{{250, 250}, {1, 1024}, {2048, 2048}} {
		random := rand.New(rand.NewPCG(1, 1))
		data := hashInput(hashBatchTxs * (4 + sizes.most))
		txs, ids := make([][]byte, hashBatchTxs), make([][32]byte, hashBatchTxs)
		for i := range txs {
			end := 4 + sizes.least + random.IntN(sizes.most-sizes.least+1)
			txs[i], data = data[4:end], data[end:]
		}
		run := func(name string, sum func([][32]byte, [][]byte)) {
			b.Run(fmt.Sprintf("bytes=%d-%d/path=%s", sizes.least, sizes.most, name), func(b *testing.B) {
				for b.Loop() {
					sum(ids, txs)
				}
				reportHashTimePerTx(b, len(txs))
			})
		}
		run("library", func(ids [][32]byte, txs [][]byte) {
			for i, tx := range txs {
				ids[i] = blake3.Sum256(tx)
			}
		})
		for _, path := range lanehash.Paths() {
			run(path.String(), path.Sum)
		}
	}
}

// BenchmarkMerkleLeaf hashes a shard as merkle.Leaf does, on each path. The
// portable one is the bare library.
func BenchmarkMerkleLeaf(b *testing.B) {
	for _, size := range []int{100, 50_000, 1 << 20} {
		shard := hashInput(size)
		for _, path := range lanehash.Paths() {
			key := path.NewKey("benchmark")
			b.Run(fmt.Sprintf("bytes=%d/path=%v", size, path), func(b *testing.B) {
				b.SetBytes(int64(size))
				for b.Loop() {
					key.Sum(shard)
				}
			})
		}
	}
}

func BenchmarkMerkleRoot(b *testing.B) {
	for _, count := range []int{6, 30_000} {
		leaves := numberIDs(make([][32]byte, count), 0)
		b.Run(fmt.Sprintf("leaves=%d", count), func(b *testing.B) {
			for b.Loop() {
				merkle.Root(leaves)
			}
			reportHashTimePerTx(b, count)
		})
	}
}

func BenchmarkMerkleVerify(b *testing.B) {
	for _, count := range []int{6, 30_000} {
		leaves := numberIDs(make([][32]byte, count), 0)
		tree := merkle.Build(leaves)
		proof := tree.AppendProof(nil, 3)
		b.Run(fmt.Sprintf("leaves=%d", count), func(b *testing.B) {
			for b.Loop() {
				if !merkle.Verify(tree.Root(), leaves[3], 3, count, proof) {
					b.Fatal("the proof is refused")
				}
			}
		})
	}
}

func fullWindow(b *testing.B) *window.Window {
	w, err := window.New(hashWindowSize, 1)
	if err != nil {
		b.Fatal(err)
	}
	ids := make([][32]byte, hashBatchTxs)
	for w.Next() < hashWindowSize {
		w.Append(numberIDs(ids, w.Next()))
	}
	return w
}

// BenchmarkWindowAdd adds new IDs to a full window of the default size.
func BenchmarkWindowAdd(b *testing.B) {
	w := fullWindow(b)
	defer w.Close()
	ids := make([][32]byte, 64)
	for _, prefetch := range []bool{false, true} {
		b.Run(fmt.Sprintf("prefetch=%v", prefetch), func(b *testing.B) {
			for b.Loop() {
				numberIDs(ids, w.Next())
				if prefetch {
					w.Prefetch(ids)
				}
				for i := range ids {
					if _, added := w.Add(&ids[i]); !added {
						b.Fatal("a new ID is taken for a duplicate")
					}
				}
			}
			reportHashTimePerTx(b, len(ids))
		})
	}
}

// BenchmarkWindowRebuild fills a window of the default size from fresh memory,
// as a restart does.
func BenchmarkWindowRebuild(b *testing.B) {
	for b.Loop() {
		fullWindow(b).Close()
	}
	reportHashTimePerTx(b, hashWindowSize)
}
