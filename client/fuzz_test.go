package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/ledger/block"
)

// inMemory answers without a socket, and passes each answer through edit.
type inMemory struct {
	honest http.Handler
	edit   func(*http.Response)
}

func (m inMemory) RoundTrip(request *http.Request) (*http.Response, error) {
	recorder := httptest.NewRecorder()
	m.honest.ServeHTTP(recorder, request)
	response := recorder.Result()
	response.Request = request
	m.edit(response)
	return response, nil
}

var errDeceived = errors.New("the client was deceived")

// askEverything makes every kind of request once, up to the first failure. The
// log must be that of sampleReceipt.
func askEverything(ctx context.Context, l *mockLog, edit func(*http.Response)) error {
	cluster := *l.config
	cluster.Members = slices.Repeat([]config.Member{{API: "http://replica.invalid"}}, cluster.N)
	c := &Client{}
	v := c.newView(&Cluster{&cluster}, []string{""})
	c.view.Store(v)
	v.http[0].Transport = inMemory{l.handler(0), edit}
	s, want := session{ctx: ctx, client: c, view: v, patience: patience}, l.blocks[1]

	if status, err := s.checkedStatus(); err != nil {
		return err
	} else if status.Certified > want.Header.Height {
		return fmt.Errorf("%w: status %+v", errDeceived, status)
	}
	b, err := s.header(want.Header.Height)
	if err != nil {
		return err
	}
	if body, ids, err := s.body(&b.Header); err != nil {
		return err
	} else if !bytes.Equal(body, want.Body[0]) || !slices.Equal(ids, want.IDs) {
		return fmt.Errorf("%w: body %q", errDeceived, body)
	}
	for _, txs := range [][]string{{"d"}, {"b", "c", "e"}} { // proved by a receipt, and by the block's IDs
		var submitted batch
		for _, tx := range txs {
			submitted.add([]byte(tx), v.cluster)
		}
		ids, receipts := block.AppendIDs(nil, submitted.body), make([]Receipt, len(txs))
		if err := s.submit(&submitted, ids, receipts); err != nil {
			return err
		}
		for i, r := range receipts {
			if index, height, _ := l.find(ids[i]); r.Index != index || r.Height != height || r.VerifyTx(v.cluster, []byte(txs[i])) != nil {
				return fmt.Errorf("%w: receipt %+v", errDeceived, r)
			}
		}
	}
	return nil
}

// The fuzzer writes one answer of a replica that is otherwise honest.
func FuzzAnswers(f *testing.F) {
	l, _ := sampleReceipt()
	var answers uint8
	err := askEverything(f.Context(), l, func(r *http.Response) {
		body := must(io.ReadAll(r.Body))
		r.Body = io.NopCloser(bytes.NewReader(body))
		f.Add(answers, uint16(0), "", body)
		f.Add(answers, uint16(0), "", bytes.ToUpper(body))
		answers++
	})
	if err != nil {
		f.Fatal(err)
	}
	f.Add(uint8(0), uint16(229), "99999", []byte(`{"error":"\u001b[2J\n","code":"pruned"}`))
	f.Fuzz(func(t *testing.T, which uint8, above200 uint16, retryAfter string, body []byte) {
		l.sinces = nil
		turn := int(which % answers)
		err := askEverything(t.Context(), l, func(r *http.Response) {
			if turn--; turn == -1 {
				r.StatusCode, r.Body = 200+int(above200%400), io.NopCloser(bytes.NewReader(body))
				r.Header.Set("Retry-After", retryAfter)
			}
		})
		if err == nil {
			return
		}
		if errors.Is(err, errDeceived) || strings.ContainsFunc(err.Error(), func(r rune) bool { return !strconv.IsPrint(r) }) {
			t.Fatalf("%q", err)
		}
		if refused, ok := errors.AsType[*refusal](err); ok && (refused.retryAfter < 0 || refused.retryAfter > maxRetryAfter) {
			t.Fatalf("told to wait %v", refused.retryAfter)
		}
	})
}
