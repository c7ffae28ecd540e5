package client

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/mibft/mib/ledger/block"
)

// commitFirst commits some of a submission's transactions before it is handled.
func commitFirst(l *mockLog, choose func([]string) []string, next behaviour) behaviour {
	return onSubmit(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		body := must(io.ReadAll(r.Body))
		r.Body = io.NopCloser(bytes.NewReader(body))
		var txs []string
		for tx := []byte(nil); len(body) > 0; txs = append(txs, string(tx)) {
			tx, body = block.NextTx(body)
		}
		l.add(choose(txs)...)
		next(w, r, honest)
	})
}

func TestOrderHoldsAcrossRequestsAndFailover(t *testing.T) {
	l := newMockLog(ours)
	var toOld atomic.Int64
	old := counting(&toOld, featureless)
	diesHalfway := commitFirst(l, func(txs []string) []string { return txs[:len(txs)/2] }, refuseAll(503, ""))
	c, ctx := l.connect(t, Options{}, old, old, diesHalfway, old, old, onSubmit(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		if r.URL.Query().Get("ordered") != "true" {
			t.Errorf("asked for %s", r.URL)
		}
		honest.ServeHTTP(w, r)
	}))
	txs, sequence := numbered("tx", 60), c.NewSequence()
	receipts := must(sequence.Submit(ctx, asBytes(txs[:40])))
	l.add("another client's")
	receipts = append(receipts, must(sequence.Submit(ctx, asBytes(slices.Concat(txs[40:], []string{"tx7", "tx59"}))))...)
	want := slices.Insert(txs, 40, "another client's")
	if got, err := collect(c.Read(ctx, 0), 0, -1); err != nil || !slices.Equal(got, want) || toOld.Load() > 0 {
		t.Errorf("read %q, %v, after %d requests to old replicas", got, err, toOld.Load())
	}
	for i, r := range receipts {
		if r.Repeat != (i >= 60) {
			t.Errorf("receipt %d has Repeat %t", i, r.Repeat)
		}
	}
}

func TestAnotherOrderIsAFailure(t *testing.T) {
	l := newMockLog(ours)
	c, ctx := l.connect(t, Options{}, commitFirst(l, func(txs []string) []string { return txs[2:3] }, behave))
	sequence := c.NewSequence()
	receipts, err := sequence.Submit(ctx, asBytes(numbered("tx", 4)))
	if !errors.Is(err, ErrOutOfOrder) || len(receipts) != 2 {
		t.Fatalf("%d receipts, %v", len(receipts), err)
	}
	if _, err := sequence.Submit(ctx, asBytes([]string{"later"})); !errors.Is(err, ErrOutOfOrder) || l.count("later") > 0 {
		t.Errorf("the sequence went on: %v", err)
	}

	c, ctx = l.connect(t, Options{})
	must(c.SubmitOrdered(ctx, asBytes([]string{"tx0", "tx1", "resumed"})))
	if _, err := c.SubmitOrdered(ctx, asBytes([]string{"new", "tx0"})); !errors.Is(err, ErrOutOfOrder) || !strings.Contains(err.Error(), "in the log already") {
		t.Errorf("with an old transaction after a new one: %v", err)
	}
}

func TestOldReplicasAreSentNoOrderedSubmission(t *testing.T) {
	l := newMockLog(ours)
	c, ctx := l.connect(t, Options{}, everyone(featureless)...)
	if _, err := c.SubmitOrdered(ctx, asBytes([]string{"a"})); !errors.Is(err, ErrUnsupported) || len(l.submissions()) > 0 {
		t.Errorf("%v, after %d requests", err, len(l.submissions()))
	}
}
