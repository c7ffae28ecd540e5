package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mibft/mib/internal/api/types"
)

// rewrite changes the honest answer to paths that match.
func rewrite(path string, change func([]byte) []byte) behaviour {
	return func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		recorder := httptest.NewRecorder()
		honest.ServeHTTP(recorder, r)
		body := recorder.Body.Bytes()
		if strings.Contains(r.URL.Path, path) && recorder.Code == 200 && len(body) > 0 {
			body = change(body)
		}
		w.WriteHeader(recorder.Code)
		_, _ = w.Write(body)
	}
}

func flipLast(b []byte) []byte { b[len(b)-1] ^= 1; return b }

// redirectTo answers one request with the honest answer to another.
func redirectTo(pattern, replacement string) behaviour {
	return func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		r.URL.Path = regexp.MustCompile(pattern).ReplaceAllString(r.URL.Path, replacement)
		honest.ServeHTTP(w, r)
	}
}

func refuseAll(status int, code string) behaviour {
	return func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { refuse(w, status, code) }
}

func serveInstead(other *mockLog) behaviour {
	handler := other.handler(0)
	return func(w http.ResponseWriter, r *http.Request, _ http.Handler) { handler.ServeHTTP(w, r) }
}

func liars(l *mockLog) map[string]behaviour {
	forgery := func(signers ...int) behaviour {
		forged := l.forged(signers...)
		for range 9 {
			forged.add("forged", "too")
		}
		return serveInstead(forged)
	}
	return map[string]behaviour{
		"signs alone":       forgery(0),
		"signs twice":       forgery(0, 0),
		"does not sign":     forgery(),
		"another cluster":   serveInstead(newMockLog(theirs)),
		"wrong height":      rewrite("/txs", flipLast),
		"short positions":   rewrite("/txs", func(b []byte) []byte { return b[1:] }),
		"changed tx":        rewrite("/body", flipLast),
		"dropped tx":        rewrite("/body", func(b []byte) []byte { return b[lengthSize+int(b[3]):] }),
		"changed ID":        rewrite("/ids", func(b []byte) []byte { b[0] ^= 1; return b }),
		"short IDs":         rewrite("/ids", func(b []byte) []byte { return b[1:] }),
		"garbage":           rewrite("/", func([]byte) []byte { return []byte("\x1b[2J{") }),
		"another receipt":   redirectTo(`receipt/\d+`, "receipt/0"),
		"another block":     redirectTo(`blocks/\d+`, "blocks/1"),
		"says rejected":     refuseAll(400, ""),
		"says unauthorized": refuseAll(401, ""),
		"says too old":      refuseAll(409, ""),
		"says pruned":       refuseAll(404, types.CodePruned),
		"says not yet":      refuseAll(404, types.CodeNotYet),
		"stalls":            hang,
		"hangs up":          func(http.ResponseWriter, *http.Request, http.Handler) { panic(http.ErrAbortHandler) },
		"others' positions": onSubmit(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
			for range r.ContentLength / int64(lengthSize+len("b0")) {
				_, _ = w.Write(types.AppendPosition(nil, 1, 1))
			}
		}),
		"never ends": func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			for err := error(nil); err == nil; {
				_, err = w.Write(make([]byte, 4096))
			}
		},
		"trickles": func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
			for sleep(r.Context(), 20*time.Millisecond) {
				_, _ = w.Write([]byte(" "))
				if http.NewResponseController(w).Flush() != nil {
					return
				}
			}
		},
	}
}

func asBytes(txs []string) (out [][]byte) {
	for _, tx := range txs {
		out = append(out, []byte(tx))
	}
	return out
}

func collect(entries iter.Seq2[Entry, error], from uint64, limit int) (txs []string, err error) {
	for entry, err := range entries {
		if err != nil {
			return txs, err
		}
		if entry.Index != from+uint64(len(txs)) || entry.ID != TxID(entry.Tx) {
			return txs, fmt.Errorf("misplaced entry %+v", entry)
		}
		if txs = append(txs, string(entry.Tx)); len(txs) == limit {
			break
		}
	}
	return txs, nil
}

func TestOneLiarChangesNothing(t *testing.T) {
	for name, liar := range liars(newMockLog(ours)) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := newMockLog(ours)
			l.add("a0", "a1", "a2")
			l.add()
			c, ctx := l.connect(t, Options{StallTimeout: 200 * time.Millisecond}, liar)
			// Each step starts with the liar, whatever the step before has learnt.
			if length, err := c.Length(ctx); err != nil || length != 3 {
				t.Fatalf("length %d, %v", length, err)
			}
			for _, txs := range [][]string{{"b0"}, numbered("c", 5)} {
				c.head.markSurveyed(time.Now())
				c.startWithReplicaZero()
				expectCommitted(ctx, t, c, l, txs)
			}
			c.startWithReplicaZero()
			if r, err := c.Receipt(ctx, 3); err != nil || r.ID != TxID([]byte("b0")) {
				t.Fatalf("receipt %+v, %v", r, err)
			}
			c.startWithReplicaZero()
			if b := c.awaitBlock(ctx, 4, 0); b.err != nil || !bytes.Equal(b.body, l.blocks[3].Body[0]) {
				t.Fatalf("block %q, %v", b.body, b.err)
			}
			want := append([]string{"a1", "a2", "b0"}, numbered("c", 5)...)
			if got, err := collect(c.Read(ctx, 1), 1, -1); err != nil || !slices.Equal(got, want) {
				t.Fatalf("read %q, %v", got, err)
			}
		})
	}
}

func expectCommitted(ctx context.Context, t *testing.T, c *Client, l *mockLog, txs []string) {
	t.Helper()
	receipts, err := c.SubmitBatch(ctx, asBytes(txs))
	if err != nil || len(receipts) != len(txs) {
		t.Fatalf("%d receipts, %v", len(receipts), err)
	}
	for i, tx := range txs {
		if err := receipts[i].VerifyTx(c.Cluster(), []byte(tx)); err != nil || l.count(tx) != 1 {
			t.Fatalf("%s is in the log %d times: %v", tx, l.count(tx), err)
		}
	}
}

func TestSinceIsNeverALiarsFigure(t *testing.T) {
	for name, claim := range map[string]types.Status{
		"too high": {Committed: 1 << 40, Height: 1 << 30, Certified: 1 << 30},
		"too low":  {},
	} {
		l := newMockLog(ours)
		l.add(numbered("old", 500)...)
		claim.Cluster = l.config.ID
		c, ctx := l.connect(t, Options{}, func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
			if r.URL.Path == "/v1/status" {
				answer(w, 200, claim)
			} else {
				honest.ServeHTTP(w, r)
			}
		})
		expectCommitted(ctx, t, c, l, []string{"new"})
		if sinces := l.submissions(); slices.Min(sinces) != 500 || slices.Max(sinces) != 500 {
			t.Errorf("%s: since was %v", name, sinces)
		}
	}
}

func TestRedirectsAreNotFollowed(t *testing.T) {
	var visits atomic.Int64
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { visits.Add(1) }))
	defer elsewhere.Close()
	l := newMockLog(ours)
	c, ctx := l.connect(t, Options{}, func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		http.Redirect(w, r, elsewhere.URL, http.StatusTemporaryRedirect)
	})
	expectCommitted(ctx, t, c, l, []string{"a"})
	if visits.Load() > 0 {
		t.Error("the client followed a redirect")
	}
}

func TestAReplicasWordsAreEscapedAndShort(t *testing.T) {
	c, ctx := newMockLog(ours).connect(t, Options{}, everyone(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		answer(w, 401, types.Error{Error: strings.Repeat("\x1b[2J\n", 200)})
	})...)
	_, err := c.Submit(ctx, []byte("a"))
	if !errors.Is(err, ErrUnauthorized) || strings.ContainsAny(err.Error(), "\x1b\n") || len(err.Error()) > 1000 {
		t.Fatalf("got %q", err)
	}
}

func TestStatusShowsWhoIsWrong(t *testing.T) {
	l := newMockLog(ours)
	l.add("a")
	lies := liars(l)
	c, ctx := l.connect(t, Options{}, lies["signs alone"], lies["another cluster"], lies["says unauthorized"])
	for i, s := range c.Status(ctx) {
		want := []error{ErrInvalid, ErrWrongCluster, ErrUnauthorized, nil, nil, nil}[i]
		if !errors.Is(s.Err, want) || s.Replica != i || (s.Committed == 1) != (want == nil) {
			t.Errorf("replica %d: %+v", i, s)
		}
	}
}
