package pipeline

import (
	"os"
	"runtime/debug"

	"github.com/mibft/mib/internal/ablation"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/internal/core/window"
	"github.com/mibft/mib/internal/hugepages"
)

const (
	megabyte = 1 << 20
	// The program, its stacks and the runtime. The rest of config.MinMemoryMB is
	// the least that the queues, caches and epochs can work with.
	baseBytes = 32 * megabyte
	// A proposal exists as shards, ciphertext and plaintext, at most about this
	// many times its size at once.
	proposalCopies = 3
)

// budget divides a replica's memory. The shares are caps, which are not all
// reached at once; the garbage collector holds their sum to the heap's.
type budget struct {
	heap        int64
	garbage     int64 // between two collections of a large heap
	ledger      int64
	mempool     int64
	fetch       int
	unvouched   int
	linkQueue   int // per peer, lane and direction
	linkWindow  int // per peer
	batch       mempool.Limit
	epochsAhead int
}

func newBudget(r *config.Replica) (budget, error) {
	c := r.Cluster
	if err := c.CheckMemory(r.MemoryMB); err != nil {
		return budget{}, err
	}
	working := r.MemoryMB*megabyte - window.Bytes(c.DuplicateWindow) - baseBytes
	perPeer := working / (c.N - 1)
	b := budget{
		heap:        int64(working) * 3 / 4, // Pebble's share may lie outside it
		ledger:      int64(clamp(working/8, 16*megabyte, 128*megabyte)),
		mempool:     int64(working / 8),
		fetch:       working / 12,
		unvouched:   working / 12,
		linkQueue:   clamp(perPeer/48, 256<<10, 4*megabyte),
		linkWindow:  clamp(perPeer/4, 3*megabyte/2, 96*megabyte),
		batch:       mempool.Limit{Txs: c.MaxBatchTxs, Bytes: min(c.MaxBatchBytes, working/3/(c.Overlap*c.N*proposalCopies))},
		epochsAhead: c.Overlap,
	}
	// An epoch's garbage grows with n, and collecting it too often costs latency.
	b.garbage = int64(c.N) * max(4*megabyte, b.heap/64)
	if r.BatchTxs > 0 {
		// The operator has chosen the batch, and answers for its memory.
		b.batch = mempool.Limit{Txs: min(r.BatchTxs, c.MaxBatchTxs), Bytes: c.MaxBatchBytes}
	}
	if ablation.Off(ablation.Overlap) {
		b.epochsAhead = 1
	}
	return b, ablation.Err()
}

func clamp(value, least, most int) int { return min(max(value, least), most) }

// TuneRuntime fits the Go heap to a process that runs this one replica and
// nothing else. GOGC and GOMEMLIMIT in the environment prevail.
func TuneRuntime(r *config.Replica) {
	b, err := newBudget(r)
	if err != nil {
		return // Start reports it
	}
	hugepages.Advise(int(min(b.heap/2, 256*megabyte)))
	if os.Getenv("GOGC") == "" {
		paceCollector(b.garbage)
	}
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(b.heap + int64(window.HeapBytes(r.Cluster.DuplicateWindow)))
	}
}
