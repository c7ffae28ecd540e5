package client

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/mibft/mib/internal/api/types"
)

func TestFind(t *testing.T) {
	l := newMockLog(ours)
	l.add("a", "b")
	for _, liar := range []behaviour{refuseAll(404, types.CodeUnknownID), redirectTo(`tx/.*`, "tx/"+TxID([]byte("a")).String())} {
		c, ctx := l.connect(t, Options{}, liar)
		if r, err := c.Find(ctx, TxID([]byte("b"))); err != nil || r.Index != 1 || r.VerifyTx(c.Cluster(), []byte("b")) != nil {
			t.Errorf("found %+v, %v", r, err)
		}
		if _, err := c.Find(ctx, TxID([]byte("c"))); !errors.Is(err, ErrNotFound) {
			t.Errorf("an unknown ID: %v", err)
		}
	}
}

func TestOldestAndTail(t *testing.T) {
	l, archive := newMockLog(ours), newMockLog(ours)
	c, ctx := newMockLog(ours).connect(t, Options{})
	if oldest := must(c.Oldest(ctx)); oldest != 0 {
		t.Errorf("an empty log starts at %d", oldest)
	}
	for _, tx := range numbered("tx", 9) {
		l.add(tx)
		archive.add(tx)
	}
	l.retained, archive.retained = 5, 2
	claims := func(first string) behaviour {
		return rewrite("/status", func(b []byte) []byte {
			return bytes.Replace(b, []byte(`"first_index":5`), []byte(`"first_index":`+first), 1)
		})
	}
	// Only three answer, so that a survey always hears the first.
	down := refuseAll(503, "")
	for name, test := range map[string]struct {
		first  behaviour
		oldest uint64
	}{"claims more": {claims("0"), 5}, "claims less": {claims("99"), 5}, "an archive": {serveInstead(archive), 2}} {
		c, ctx := l.connect(t, Options{}, test.first, behave, behave, down, down, down)
		if oldest, short, long, none := must(c.Oldest(ctx)), must(c.Tail(ctx, 3)), must(c.Tail(ctx, 8)), must(c.Tail(ctx, 0)); oldest != test.oldest || short != 6 || long != oldest || none != 9 {
			t.Errorf("%s: oldest %d, and tails from %d, %d and %d", name, oldest, short, long, none)
		}
	}
}

func TestRepeatsAreMarkedButRetriesAreNot(t *testing.T) {
	l := newMockLog(ours)
	c, ctx := l.connect(t, Options{}, loseAnswer(l, 1))
	if must(c.Submit(ctx, []byte("retried"))).Repeat {
		t.Error("a retry passed for a repeat")
	}
	l.add("another client's")
	c.head.markSurveyed(time.Now().Add(patience))
	receipts := must(c.SubmitBatch(ctx, asBytes([]string{"retried", "another client's", "new"})))
	if !receipts[0].Repeat || !receipts[1].Repeat || receipts[2].Repeat {
		t.Errorf("marked %t, %t and %t", receipts[0].Repeat, receipts[1].Repeat, receipts[2].Repeat)
	}
}
