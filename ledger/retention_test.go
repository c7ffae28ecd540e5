package ledger

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib/ledger/block"
)

func TestRetentionBoundsSegments(t *testing.T) {
	o, c := testOptions(vfs.NewMem()), newChain(11)
	o.RetainBytes, o.DuplicateWindow = 4<<20, 30000
	l := create(t, o)
	for range 70 {
		must(t, l.Apply(stableAtOnce(c.add(1030, 150))))
		if used := diskUsed(o.FS, testDir, ".seg"); used > o.RetainBytes+int64(o.DuplicateWindow)*32 {
			t.Fatalf("segments take %d bytes", used)
		}
	}
	must(t, l.Close())
	l = open(t, testDir, o)
	c.check(t, l)
	state := l.State()
	if kept := state.Head.Height - state.FirstHeight + 1; kept < 14 {
		t.Fatalf("only %d blocks are left", kept)
	}
	remedy := fmt.Sprintf("index %d (height %d)", state.FirstIndex, state.FirstHeight)
	wantError(t, c.scan(t, l, state.FirstIndex-1, 1), ErrPruned, remedy)
	_, err := l.Body(state.FirstHeight - 1)
	wantError(t, err, ErrPruned, remedy)
	_, err = l.HeaderOf(0)
	wantError(t, err, ErrPruned, remedy)
	_, _, err = l.Header(1)
	wantError(t, err, ErrPruned, remedy)
}

func TestRetentionBoundsPebble(t *testing.T) {
	o, c := testOptions(vfs.NewMem()), newChain(12)
	o.RetainBytes, o.DuplicateWindow = 1<<20, 50
	l := create(t, o)
	for range 1000 {
		must(t, l.Apply(stableAtOnce(c.add(1, 30000))))
	}
	c.check(t, l)
	for deadline := time.Now().Add(time.Minute); diskUsed(o.FS, testDir, ".sst") > 8<<20; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("tables take %d bytes", diskUsed(o.FS, testDir, ".sst"))
		}
	}
}

func TestRetentionDropsEmptyBlocksInTheWindow(t *testing.T) {
	o, c := testOptions(vfs.NewMem()), newChain(13)
	o.RetainBytes = 16 << 10
	l := create(t, o)
	for i := range 200 {
		must(t, l.Apply(stableAtOnce(c.add(i%50/49, 10))))
	}
	c.check(t, l)
	_, _, err := l.Header(51)
	wantError(t, err, ErrPruned)
}

func TestRetentionStopsAtStable(t *testing.T) {
	o, c := testOptions(vfs.NewMem()), newChain(14)
	o.RetainBytes = 1
	l := create(t, o)
	must(t, l.Apply(Update{Blocks: []*block.Block{c.add(2, 50000), c.add(2, 10), c.add(2, 50000), c.add(2, 10)}}))
	for stable, first := range []uint64{1, 2, 3, 4, 4} {
		must(t, l.Apply(Update{Stable: uint64(stable)}))
		if c.check(t, l); l.State().FirstHeight != first {
			t.Fatalf("%+v", l.State())
		}
	}
}

func TestReadersRacePruningAndClose(t *testing.T) {
	o, c := churnOptions(vfs.NewMem()), newChain(15)
	for range 150 {
		c.addAny()
	}
	l := create(t, o)
	var readers sync.WaitGroup
	for range 2 {
		readers.Go(func() {
			for {
				state := l.State()
				err := errors.Join(c.scan(t, l, state.FirstIndex, 1+rand.IntN(2000)), c.read(t, l, state.FirstHeight))
				if errors.Is(err, ErrCorrupt) {
					t.Error(err)
				}
				if errors.Is(err, ErrClosed) {
					return
				}
			}
		})
	}
	for _, b := range c.blocks[1:] {
		must(t, l.Apply(stableAtOnce(b)))
	}
	// Close does not wait for a reader's callback.
	wantError(t, l.Scan(l.State().FirstIndex, len(c.txs), func(uint64, uint64, *block.ID, []byte) error { return l.Close() }), ErrClosed)
	readers.Wait()
}
