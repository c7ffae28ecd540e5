package pipeline

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mibft/mib/ledger/block"
)

func TestARepeatGetsTheFirstPositionFromAnyReplica(t *testing.T) {
	c := newCluster(t)
	r := c.start(0, 1, 2, 3)
	a, b := c.commit(r, "a")[0], c.commit(r, "b")[0]
	if a.Index != 0 || b.Index != 1 || a.Height == 0 || b.Height <= a.Height {
		t.Fatalf("positions %v and %v", a, b)
	}
	for i, r := range c.replicas {
		if got := c.commit(r, "b", "a", "b"); !slices.Equal(got, []Position{b, a, b}) {
			t.Errorf("replica %d answers %v", i, got)
		}
		if got, found, err := r.Find(c.ctx, block.TxID([]byte("b"))); got != b || !found || err != nil {
			t.Errorf("replica %d finds %v, %v, %v", i, got, found, err)
		}
		if _, found, err := r.Find(c.ctx, block.TxID([]byte("c"))); found || err != nil {
			t.Errorf("replica %d finds what nobody sent: %v", i, err)
		}
		c.expectNoRoomHeld(r)
	}
}

func TestABadSubmissionIsRefusedWholeAndHoldsNoRoom(t *testing.T) {
	c := newCluster(t)
	r := c.start(0)
	for i, bad := range []struct {
		batch []byte
		want  error
	}{
		{batchOf("good", ""), block.ErrEmptyTx},
		{batchOf("good", "cut")[:13], block.ErrTruncated},
		{batchOf("good", strings.Repeat("x", block.MaxTxSize+1)), block.ErrTxTooLarge},
		{batchOf(numbered("", MaxSubmissionTxs+1)...), block.ErrTooManyTxs},
		{make([]byte, MaxSubmissionBytes+1), block.ErrTxTooLarge},
	} {
		if _, _, err := submit(c.ctx, r, bad.batch, SubmitOptions{}); !errors.Is(err, bad.want) {
			t.Errorf("case %d: got %v, want %v", i, err, bad.want)
		}
	}
	s, err := r.Reserve(1000)
	if err != nil || r.Stats().MempoolBytes < 1000 {
		t.Fatalf("reserving took %d bytes: %v", r.Stats().MempoolBytes, err)
	}
	s.Cancel()
	if stats := r.Stats(); stats.MempoolBytes != 0 || stats.MempoolTxs != 0 {
		t.Errorf("%d bytes and %d transactions are held", stats.MempoolBytes, stats.MempoolTxs)
	}
}

func TestAFullMempoolRefusesAndWhatItAcceptedCommits(t *testing.T) {
	c := newCluster(t)
	r := c.start(0) // without a quorum, nothing drains
	var accepted []block.ID
	for {
		tx := fmt.Sprint(len(accepted), strings.Repeat(".", 200<<10))
		ids, _, err := submit(c.ctx, r, batchOf(tx), SubmitOptions{NoWait: true})
		stats := r.Stats()
		if stats.MempoolBytes > stats.MempoolLimitBytes || err != nil && !errors.Is(err, ErrBusy) {
			t.Fatalf("%d bytes of %d are held: %v", stats.MempoolBytes, stats.MempoolLimitBytes, err)
		}
		if err != nil {
			if stats.BusyRefusals != 1 || stats.MempoolBytes < stats.MempoolLimitBytes*9/10 {
				t.Fatalf("refusal %d came at %d bytes of %d", stats.BusyRefusals, stats.MempoolBytes, stats.MempoolLimitBytes)
			}
			break
		}
		accepted = append(accepted, ids...)
	}
	c.start(1, 2)
	c.expectNoRoomHeld(r)
	for i, id := range accepted {
		if _, found, err := r.Find(c.ctx, id); !found {
			t.Fatalf("transaction %d is lost: %v", i, err)
		}
	}
	if next := c.commit(r, "next")[0]; next.Index != uint64(len(accepted)) {
		t.Errorf("%d were accepted, but the next has index %d", len(accepted), next.Index)
	}
}

func TestTinyTransactionsPayForTheirOverhead(t *testing.T) {
	r := newCluster(t).start(0)
	batch := batchOf(numbered("", MaxSubmissionTxs)...)
	if _, _, err := submit(t.Context(), r, batch, SubmitOptions{NoWait: true}); err != nil {
		t.Fatal(err)
	}
	before := r.Stats().MempoolBytes
	if _, _, err := submit(t.Context(), r, batch, SubmitOptions{NoWait: true}); !errors.Is(err, ErrBusy) || r.Stats().MempoolBytes != before {
		t.Errorf("got %v, with %d bytes held after %d", err, r.Stats().MempoolBytes, before)
	}
}

func TestOneHolderAloneMayExceedTheRoom(t *testing.T) {
	r := room{limit: 100}
	if !r.take(150, 0) || !r.take(10, 150) || r.take(1, 0) {
		t.Fatalf("%d bytes are held", r.used.Load())
	}
	r.used.Store(60)
	if r.take(41, 0) || r.take(41, 30) || !r.take(40, 0) || r.refused.Load() != 3 {
		t.Fatalf("%d bytes are held after %d refusals", r.used.Load(), r.refused.Load())
	}
}

func TestAnAbandonedSubmissionStillCommits(t *testing.T) {
	c := newCluster(t)
	r := c.start(0)
	ctx, cancel := context.WithCancel(c.ctx)
	cancel()
	if _, _, err := submit(ctx, r, batchOf("abandoned"), SubmitOptions{}); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	c.start(1, 2)
	c.expectNoRoomHeld(r)
	if _, found, err := r.Find(c.ctx, block.TxID([]byte("abandoned"))); !found {
		t.Errorf("it is not in the log: %v", err)
	}
}

func TestARetryBeyondTheWindowIsRefusedWithOrWithoutWaiting(t *testing.T) {
	c := newCluster(t)
	r := c.start(0, 1, 2)
	c.commit(r, "first")
	c.commit(r, numbered("filler", 4096)...)
	for _, noWait := range []bool{false, true} {
		if _, _, err := submit(c.ctx, r, batchOf("new", "first"), SubmitOptions{NoWait: noWait, HasSince: true}); !errors.Is(err, ErrTooOld) {
			t.Errorf("NoWait %v: got %v", noWait, err)
		}
	}
	c.expectNoRoomHeld(r)
	if _, positions, err := submit(c.ctx, r, batchOf("new"), SubmitOptions{HasSince: true, Since: 1}); err != nil || positions[0].Index != 4097 {
		t.Errorf("from the window's first index: %v, %v", positions, err)
	}
}
