package chaos

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/lab/chaos/harness"
	"github.com/mibft/mib/internal/lab/chaos/history"
	"github.com/mibft/mib/internal/lab/load"
	"github.com/mibft/mib/ledger/block"
)

const retryGap = 50 * time.Millisecond

var (
	errTooOld      = errors.New("the retry has outlived the duplicate window")
	errWrongAnswer = errors.New("a wrong answer")
	errWrongID     = errors.New("a log entry does not hash to its ID")
)

// request is a run of a source's transactions, and the log's length before its first try.
type request struct {
	source load.Source
	first  uint64
	count  int
	since  uint64
}

// route is the replicas that a client tries in turn, and how long it waits for each.
type route struct {
	urls    []string
	timeout time.Duration
}

// submit sends a request until it is answered or the route ends, and records
// the outcome. It returns why there was no answer.
func (c *clients) submit(ctx context.Context, client int, kind history.Kind, q request, way route) error {
	batch := q.source.AppendBatch(nil, q.first, q.count)
	ids := block.AppendIDs(nil, batch)
	op := history.Operation{Client: client, Kind: kind, Outcome: history.Unknown, Call: time.Since(c.began)}
	var results []types.Result
	var err error
	for _, url := range way.urls {
		op.Tries++
		try, cancel := context.WithTimeout(ctx, way.timeout)
		results, err = post(try, fmt.Sprintf("%s/v1/txs?since=%d", url, q.since), batch, ids)
		cancel()
		if err == nil || errors.Is(err, errTooOld) || errors.Is(err, errWrongAnswer) || harness.Sleep(ctx, retryGap) != nil {
			break
		}
	}
	switch {
	case err == nil:
		op.Outcome, op.Return = history.Answered, time.Since(c.began)
	case errors.Is(err, errTooOld):
		op.Outcome = history.TooOld
	case errors.Is(err, errWrongAnswer):
		c.fail(err)
	}
	for i, id := range ids {
		op.ID = id
		if err == nil {
			op.Index, op.Height = results[i].Index, results[i].Height
		}
		c.record(op)
	}
	return err
}

func post(ctx context.Context, url string, batch []byte, ids []block.ID) ([]types.Result, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(batch))
	if err != nil {
		return nil, err
	}
	response, err := harness.HTTP.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return nil, err
	}
	switch response.StatusCode {
	case http.StatusOK:
		if results := parseResults(body, ids); results != nil {
			return results, nil
		}
	case http.StatusConflict:
		return nil, errTooOld
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		return nil, fmt.Errorf("%s: %q", response.Status, body)
	}
	return nil, fmt.Errorf("%w from %s: %s: %.300q", errWrongAnswer, url, response.Status, body)
}

// parseResults returns nil unless the answer is about the given IDs.
func parseResults(body []byte, ids []block.ID) []types.Result {
	var answer types.Results
	if json.Unmarshal(body, &answer) != nil || len(answer.Results) != len(ids) {
		return nil
	}
	for i, result := range answer.Results {
		if result.ID != ids[i] {
			return nil
		}
	}
	return answer.Results
}

func readLog(ctx context.Context, url string, from uint64, limit int) (entries []history.Entry, err error) {
	body, err := harness.Get(ctx, fmt.Sprintf("%s/v1/log?from=%d&limit=%d", url, from, limit))
	if err != nil {
		return nil, err
	}
	for line := range bytes.Lines(body) {
		var e types.Entry
		if json.Unmarshal(line, &e) != nil || len(e.Tx) == 0 {
			return nil, fmt.Errorf("the log of %s breaks off: %.200q", url, line)
		}
		if block.TxID(e.Tx) != e.ID {
			return nil, fmt.Errorf("%w: index %d of %s", errWrongID, e.Index, url)
		}
		entries = append(entries, history.Entry{ID: e.ID, Index: e.Index, Height: e.Height, Control: e.Control})
	}
	return entries, nil
}
