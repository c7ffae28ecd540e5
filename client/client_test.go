package client

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestImportsNeitherStorageNorTransport(t *testing.T) {
	deps := string(must(exec.Command("go", "list", "-deps", ".").Output()))
	if !strings.Contains(deps, "net/http") {
		t.Fatalf("go list printed %q", deps)
	}
	for _, heavy := range []string{"pebble", "quic", "prometheus", "cobra"} {
		if strings.Contains(deps, heavy) {
			t.Errorf("the SDK depends on %s", heavy)
		}
	}
}

func TestConcurrentCallsShareRequestsAndNotFailures(t *testing.T) {
	l := newMockLog(ours)
	var largest atomic.Int64
	c, ctx := l.connect(t, Options{}, everyone(onSubmit(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		largest.Store(max(largest.Load(), r.ContentLength))
		time.Sleep(20 * time.Millisecond)
		honest.ServeHTTP(w, r)
	}))...)
	txs := slices.Insert(numbered("tx", 200), 100, "forbidden")
	var calls sync.WaitGroup
	for _, tx := range txs {
		calls.Go(func() {
			receipt, err := c.Submit(ctx, []byte(tx))
			if tx == "forbidden" && errors.Is(err, ErrRejected) {
				return
			}
			if err != nil || receipt.ID != TxID([]byte(tx)) || l.count(tx) != 1 {
				t.Errorf("%s: %v", tx, err)
			}
		})
	}
	calls.Wait()
	if largest.Load() <= int64(lengthSize+len("forbidden")) {
		t.Error("no request held two transactions")
	}
}

func TestLargeBatchesAreSplitAndKeepTheirOrder(t *testing.T) {
	l := newMockLog(ours)
	c, ctx := l.connect(t, Options{})
	big := strings.Repeat("x", MaxTxSize-1)
	expectCommitted(ctx, t, c, l, append(numbered("tx", 130), big+"a", "tx129", big+"b", big+"c"))
	if len(l.submissions()) < 4 {
		t.Errorf("only %d requests", len(l.submissions()))
	}
}

func TestBadTransactionsAreNotSent(t *testing.T) {
	l := newMockLog(ours)
	c, ctx := l.connect(t, Options{})
	for _, tx := range [][]byte{nil, make([]byte, MaxTxSize+1)} {
		_, one := c.Submit(ctx, tx)
		_, many := c.SubmitBatch(ctx, [][]byte{[]byte("fine"), tx})
		if !errors.Is(one, ErrRejected) || !errors.Is(many, ErrRejected) || len(l.submissions()) > 0 {
			t.Errorf("%d bytes: %v; %v", len(tx), one, many)
		}
	}
}

// loseAnswer commits a submission, lets the log grow, and hangs up.
func loseAnswer(l *mockLog, growth int) behaviour {
	return onSubmit(func(_ http.ResponseWriter, r *http.Request, honest http.Handler) {
		honest.ServeHTTP(httptest.NewRecorder(), r)
		l.add(numbered("later", growth)...)
		panic(http.ErrAbortHandler)
	})
}

func TestALostAnswerIsRetriedWithTheSameSince(t *testing.T) {
	l := newMockLog(ours)
	l.add("first")
	c, ctx := l.connect(t, Options{}, loseAnswer(l, 10))
	expectCommitted(ctx, t, c, l, []string{"once"})
	if sinces := l.submissions(); !slices.Equal(sinces, []uint64{1, 1}) {
		t.Errorf("since was %v", sinces)
	}
}

func TestARetryBeyondTheWindowIsNotCommittedAgain(t *testing.T) {
	l := newMockLog(ours)
	c, ctx := l.connect(t, Options{}, loseAnswer(l, 1000))
	if _, err := c.Submit(ctx, []byte("once")); !errors.Is(err, ErrTooOld) || l.count("once") != 1 {
		t.Fatalf("in the log %d times: %v", l.count("once"), err)
	}
}

func TestAStaleSinceIsRenewedWhileNothingWasTaken(t *testing.T) {
	l := newMockLog(ours)
	c, ctx := l.connect(t, Options{})
	l.add(numbered("others", 1000)...)
	c.head.markSurveyed(time.Now().Add(patience))
	expectCommitted(ctx, t, c, l, []string{"late"})
	if sinces := l.submissions(); !slices.Equal(sinces, []uint64{0, 0, 1000}) {
		t.Errorf("since was %v", sinces)
	}
}

func TestRetryAfterIsHonoured(t *testing.T) {
	l := newMockLog(ours)
	var refusals atomic.Int64
	started := time.Now()
	c, ctx := l.connect(t, Options{}, everyone(onSubmit(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		if refusals.Add(1) > 6 {
			honest.ServeHTTP(w, r)
			return
		}
		w.Header().Set("Retry-After", "1")
		refuse(w, 429, "")
	}))...)
	expectCommitted(ctx, t, c, l, []string{"patient"})
	if waited := time.Since(started); waited < time.Second {
		t.Errorf("retried after %s", waited)
	}
}

func TestASlowClusterIsStillServed(t *testing.T) {
	l := newMockLog(ours)
	c, ctx := l.connect(t, Options{StallTimeout: 50 * time.Millisecond}, everyone(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		time.Sleep(80 * time.Millisecond)
		honest.ServeHTTP(w, r)
	})...)
	expectCommitted(ctx, t, c, l, []string{"slow"})
}

func TestWaysOfGivingUp(t *testing.T) {
	l := newMockLog(ours)
	broken := everyone(refuseAll(503, ""))
	c, ctx := l.connect(t, Options{Timeout: 100 * time.Millisecond}, broken...)
	if _, err := c.Submit(ctx, []byte("a")); !errors.Is(err, ErrUnavailable) {
		t.Errorf("with a timeout: %v", err)
	}
	c, ctx = l.connect(t, Options{}, everyone(hang)...)
	short, cancel := context.WithTimeout(ctx, 50*time.Millisecond)
	defer cancel()
	if _, err := c.Submit(short, []byte("a")); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("with a deadline: %v", err)
	}
	time.AfterFunc(50*time.Millisecond, c.Close)
	_, following := collect(c.Follow(ctx, 0), 0, -1)
	_, submitting := c.Submit(ctx, []byte("a"))
	if !errors.Is(following, ErrClosed) || !errors.Is(submitting, ErrClosed) {
		t.Errorf("after Close: %v; %v", following, submitting)
	}
	c, ctx = l.connect(t, Options{}, everyone(serveInstead(newMockLog(theirs)))...)
	if _, err := c.Submit(ctx, []byte("a")); !errors.Is(err, ErrWrongCluster) {
		t.Errorf("with another cluster's file: %v", err)
	}
}

func TestCloseLeavesNoGoroutine(t *testing.T) {
	cluster := &Cluster{newMockLog(ours).config}
	synctest.Test(t, func(*testing.T) { must(New(cluster, Options{})).Close() }) // fails if one is left blocked
}

func TestReadFromEveryIndex(t *testing.T) {
	l := newMockLog(ours)
	txs := numbered("tx", 12)
	for _, cut := range [][2]int{{0, 0}, {0, 3}, {3, 4}, {4, 4}, {4, 6}, {6, 7}, {7, 12}, {12, 12}} {
		l.add(txs[cut[0]:cut[1]]...)
	}
	c, ctx := l.connect(t, Options{})
	for from := range uint64(14) {
		if got, err := collect(c.Read(ctx, from), from, -1); err != nil || !slices.Equal(got, txs[min(from, 12):]) {
			t.Errorf("from %d: %q, %v", from, got, err)
		}
	}
	if _, err := c.Receipt(ctx, 12); !errors.Is(err, ErrNotFound) {
		t.Errorf("beyond the end: %v", err)
	}
}

func TestBelowTheRetainedRange(t *testing.T) {
	l, archive := newMockLog(ours), newMockLog(ours)
	for _, tx := range []string{"old", "new"} {
		l.add(tx)
		archive.add(tx)
	}
	l.retained = 1
	c, ctx := l.connect(t, Options{})
	if _, err := collect(c.Follow(ctx, 0), 0, -1); !errors.Is(err, ErrPruned) {
		t.Errorf("got %v", err)
	}
	c, ctx = l.connect(t, Options{}, behave, behave, behave, serveInstead(archive))
	if got, err := collect(c.Read(ctx, 0), 0, -1); err != nil || len(got) != 2 {
		t.Errorf("with one replica that keeps all: %q, %v", got, err)
	}
}

func TestFollowWaitsAndOutlastsAnOutage(t *testing.T) {
	l := newMockLog(ours)
	l.add("tx0")
	var requests atomic.Int64
	c, ctx := l.connect(t, Options{}, everyone(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		switch count := requests.Add(1); {
		case count == 20:
			l.add("tx1", "tx2", "tx3")
		case count > 30 && count < 45:
			panic(http.ErrAbortHandler)
		case count == 45:
			l.add("tx4")
		}
		honest.ServeHTTP(w, r)
	})...)
	if got, err := collect(c.Follow(ctx, 2), 2, 3); err != nil || !slices.Equal(got, []string{"tx2", "tx3", "tx4"}) {
		t.Fatalf("got %q, %v", got, err)
	}
}
