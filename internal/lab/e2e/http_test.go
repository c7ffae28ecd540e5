package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/lab/localcluster/clustertest"
	"github.com/mibft/mib/ledger/block"
)

// Without keep-alives, no request meets a connection to a replica's earlier life.
var httpClient = &http.Client{Timeout: clustertest.Patience, Transport: &http.Transport{DisableKeepAlives: true}}

// refusal is an answer other than success.
type refusal struct {
	status int
	body   types.Error
}

func (r *refusal) Error() string { return fmt.Sprintf("status %d: %s", r.status, r.body.Error) }

// call posts a body, or gets if there is none.
func call(ctx context.Context, url string, body []byte) ([]byte, error) {
	method := http.MethodGet
	if body != nil {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	response, err := httpClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	answer, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode < 300 {
		return answer, err
	}
	r := &refusal{status: response.StatusCode}
	if err := json.Unmarshal(answer, &r.body); err != nil {
		r.body.Error = string(answer)
	}
	return nil, r
}

func mustCall(t *testing.T, url string, body []byte) []byte {
	t.Helper()
	answer, err := call(t.Context(), url, body)
	check(t, err)
	return answer
}

func decode[T any](t *testing.T, text []byte) (value T) {
	t.Helper()
	check(t, json.Unmarshal(text, &value))
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func await(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(clustertest.Patience); !condition(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func batchOf(txs []string) (batch []byte) {
	for _, tx := range txs {
		batch = block.AppendTx(batch, []byte(tx))
	}
	return batch
}

func statusAt(t *testing.T, url string) types.Status {
	t.Helper()
	return decode[types.Status](t, mustCall(t, url+"/v1/status", nil))
}

// readLog waits for the entries from one index up to another.
func readLog(t *testing.T, url string, from, end uint64) (entries []types.Entry) {
	t.Helper()
	await(t, fmt.Sprint(url, " has ", end, " transactions"), func() bool { return statusAt(t, url).Committed >= end })
	for line := range bytes.Lines(mustCall(t, fmt.Sprintf("%s/v1/log?from=%d&limit=%d", url, from, end-from), nil)) {
		entries = append(entries, decode[types.Entry](t, line))
	}
	if uint64(len(entries)) != end-from {
		t.Fatalf("%s serves %d entries from %d to %d", url, len(entries), from, end)
	}
	return entries
}

// metrics maps each series, with its labels, to its value.
func metrics(t *testing.T, adminURL string) map[string]float64 {
	t.Helper()
	series := map[string]float64{}
	for line := range strings.Lines(string(mustCall(t, adminURL+"/metrics", nil))) {
		if at := strings.LastIndexByte(line, ' '); strings.HasPrefix(line, "mib_") {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[at:]), 64)
			check(t, err)
			series[line[:at]] = value
		}
	}
	return series
}
