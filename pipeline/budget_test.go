package pipeline

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/wire"
)

func sized(n, memoryMB int) *config.Replica {
	r := &config.Replica{Cluster: &config.Cluster{N: n, Overlap: 4, DuplicateWindow: 4 << 20, MaxBatchTxs: 1000, MaxBatchBytes: 2 * megabyte}}
	r.MemoryMB = memoryMB
	return r
}

func TestThePartsFitTheBudget(t *testing.T) {
	for _, n := range []int{4, 6, 16, 31} {
		for _, memoryMB := range []int{512, 1024, 8192} {
			r := sized(n, memoryMB)
			b, err := newBudget(r)
			if err != nil {
				t.Fatal(err)
			}
			links := (n - 1) * (b.linkWindow + 2*int(wire.LaneCount)*b.linkQueue)
			epochs := r.Cluster.Overlap * n * proposalCopies * b.batch.Bytes
			total := int(b.ledger+b.mempool) + b.fetch + links + epochs
			if total > memoryMB*megabyte || b.heap >= int64(memoryMB*megabyte) || b.batch.Bytes <= 0 || b.batch.Bytes > r.Cluster.MaxBatchBytes {
				t.Errorf("n=%d, %d MB: %d MB in %+v", n, memoryMB, total/megabyte, b)
			}
		}
	}
}

func TestTooSmallABudgetNamesOneThatWorks(t *testing.T) {
	_, err := newBudget(sized(6, 64))
	if err == nil {
		t.Fatal("64 MB were accepted")
	}
	_, advice, _ := strings.Cut(err.Error(), "at least ")
	var least int
	if _, scanErr := fmt.Sscan(advice, &least); scanErr != nil {
		t.Fatalf("no advice in %q", err)
	}
	if _, err := newBudget(sized(6, least)); err != nil {
		t.Errorf("the advice of %d MB is refused: %v", least, err)
	}
}

func TestAChosenBatchStaysWithinTheClusters(t *testing.T) {
	for chosen, want := range map[int]int{10: 10, 5000: 1000} {
		r := sized(31, 512)
		r.BatchTxs = chosen
		if b, err := newBudget(r); err != nil || b.batch != (mempool.Limit{Txs: want, Bytes: r.Cluster.MaxBatchBytes}) {
			t.Errorf("batch_txs = %d gives %+v, %v", chosen, b.batch, err)
		}
	}
}
