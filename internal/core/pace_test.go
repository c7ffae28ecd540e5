package core

import (
	"testing"
	"time"

	"github.com/mibft/mib/internal/core/mempool"
)

func pacedCore(p pace) *Core {
	return &Core{pace: p, cfg: Config{
		Params: Params{N: 6, MaxBatch: mempool.Limit{Txs: 1000, Bytes: 1 << 20}}, Batch: mempool.Limit{Txs: 1000, Bytes: 200 << 10},
	}}
}

func TestOnlyTheBusiestReplicaBorrowsMemory(t *testing.T) {
	for p, want := range map[pace]int{{}: 200 << 10, {ownBytes: 10, othersBytes: 10}: 200 << 10, {ownBytes: 11, othersBytes: 10}: 600 << 10} {
		if got := pacedCore(p).batchLimit().Bytes; got != want {
			t.Errorf("after %+v a batch has %d bytes, want %d", p, got, want)
		}
	}
}

func TestAnUnusuallyLargeProposalTravelsInShards(t *testing.T) {
	c := pacedCore(pace{othersBytes: 5 * 100 << 10})
	if !c.sendsWhole(300<<10) || c.sendsWhole(301<<10) || !pacedCore(pace{}).sendsWhole(100<<10) {
		t.Error("the bounds are three times the usual, and 512 KiB for all copies")
	}
}

func TestShortLinksMakeFurtherEpochsDearer(t *testing.T) {
	long := pacedCore(pace{latency: time.Second, roundTrip: 200 * time.Millisecond})
	short := pacedCore(pace{latency: time.Second, roundTrip: time.Millisecond})
	batch := mempool.Limit{Txs: 1000}
	if !long.fillsAnEpoch(batch, 3) || !short.fillsAnEpoch(batch, 1) || short.fillsAnEpoch(batch, 2) || !short.fillsAnEpoch(mempool.Limit{Txs: 4000}, 2) {
		t.Error("a batch fills any epoch on long links, and only the second on short ones")
	}
	if long.pace.overlapAt() != time.Second/2 || short.pace.overlapAt() != 2*time.Second {
		t.Errorf("a small batch waits %v and %v", long.pace.overlapAt(), short.pace.overlapAt())
	}
}
