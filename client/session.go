package client

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config/text"
)

const (
	maxErrorBody    = 4 << 10
	maxErrorMessage = 300
	maxRetryAfter   = 30 * time.Second
	// bytesPerPatience must move within each stall timeout after the first, so
	// a large answer gets its time and one that trickles does not.
	bytesPerPatience = 4 << 20
)

var (
	errStalled = errors.New("stalled")
	// errNoToken is no verdict: the members that gave the client a token may serve it.
	errNoToken = errors.New("this member wants a token of its own: add that to client.token, or to MIB_TOKEN after a space")
)

// A session makes requests to one replica.
type session struct {
	ctx      context.Context
	client   *Client
	view     *view
	replica  int
	patience time.Duration
}

// getJSON is for answers whose every key is needed.
func (s session) getJSON(path string, into any) error {
	data, err := s.get(path, MaxReceiptSize)
	if err != nil {
		return err
	}
	return malformed(types.DecodeWhole(data, into))
}

func malformed(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: malformed answer: %s", ErrInvalid, quote(err.Error()))
}

func (s session) get(path string, limit int64) ([]byte, error) {
	data, _, err := s.exchange(http.MethodGet, path, nil, limit)
	// Under a low rate, a step of several requests would never end if it began anew elsewhere.
	if refused, ok := errors.AsType[*refusal](err); ok && refused.rateLimited && sleep(s.ctx, longPause) {
		data, _, err = s.exchange(http.MethodGet, path, nil, limit)
	}
	return data, err
}

// exchange returns a 200 answer and its body, which may have limit bytes.
func (s session) exchange(method, path string, body []byte, limit int64) ([]byte, *http.Response, error) {
	data, response, err := s.roundTrip(method, path, body, limit)
	if response != nil {
		err = cmp.Or(err, s.keepUp(response))
	}
	return data, response, err
}

// roundTrip also returns the response of a refusal.
func (s session) roundTrip(method, path string, body []byte, limit int64) ([]byte, *http.Response, error) {
	ctx, cancel := context.WithCancelCause(s.ctx)
	defer cancel(nil)
	watch := &watchdog{patience: s.patience, deadline: time.Now().Add(s.patience)}
	watch.timer = time.AfterFunc(s.patience, func() { cancel(errStalled) })
	defer watch.timer.Stop()
	watch.earn(len(body))

	request, err := http.NewRequestWithContext(ctx, method, s.view.cluster.url(s.replica)+path, bytes.NewReader(body))
	if err != nil {
		return nil, nil, err
	}
	if token := s.view.tokens[s.replica]; token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	if method == http.MethodPost {
		request.Header.Set("Content-Type", "application/octet-stream")
		request.Header.Set("Accept", types.PositionsMediaType)
	}
	response, err := s.view.http[s.replica].Do(request)
	if err != nil {
		return nil, nil, s.explain(ctx, err)
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode == http.StatusUnauthorized && s.view.lacksOwnToken(s.replica) {
		return nil, nil, errNoToken
	}
	if response.StatusCode != http.StatusOK {
		return nil, response, s.attribute(readRefusal(response), response)
	}
	watch.source = response.Body
	data, err := io.ReadAll(io.LimitReader(watch, limit+1))
	if err != nil {
		return nil, nil, s.explain(ctx, err)
	}
	if int64(len(data)) > limit {
		return nil, nil, fmt.Errorf("%w: the answer is longer than %d bytes", ErrInvalid, limit)
	}
	return data, response, nil
}

func (s session) explain(ctx context.Context, err error) error {
	if errors.Is(context.Cause(ctx), errStalled) {
		return fmt.Errorf("%w for over %s", errStalled, s.patience)
	}
	if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Errorf("%w (%s)", errUntrusted, quote(untrusted.Err.Error()))
	}
	if request, ok := errors.AsType[*url.Error](err); ok {
		return request.Err
	}
	return err
}

// A watchdog puts off a request's deadline as its bytes move.
type watchdog struct {
	source   io.Reader
	patience time.Duration
	deadline time.Time
	timer    *time.Timer
}

func (w *watchdog) earn(bytes int) {
	w.deadline = w.deadline.Add(w.patience / bytesPerPatience * time.Duration(bytes))
	w.timer.Reset(time.Until(w.deadline))
}

func (w *watchdog) Read(p []byte) (int, error) {
	n, err := w.source.Read(p)
	w.earn(n)
	return n, err
}

// A refusal is an answer other than 200.
type refusal struct {
	status      int
	cause       error // one of verdicts, or nil if it is only worth a retry
	message     string
	retryAfter  time.Duration
	rateLimited bool
}

func (r *refusal) Error() string {
	if r.cause != nil {
		return fmt.Sprintf("%v (%s)", r.cause, r.message)
	}
	return fmt.Sprintf("HTTP %d (%s)", r.status, r.message)
}

func (r *refusal) Unwrap() error { return r.cause }

func readRefusal(response *http.Response) error {
	body, _ := io.ReadAll(io.LimitReader(response.Body, maxErrorBody))
	var answer types.Error
	if types.Decode(body, &answer) != nil || answer.Error == "" {
		answer = types.Error{Error: string(bytes.TrimSpace(body))}
	}
	r := &refusal{status: response.StatusCode, message: quote(answer.Error), rateLimited: answer.Code == types.CodeRateLimited}
	// At a switch the new members say this for some milliseconds, and the header knows only seconds.
	joining := answer.Code == types.CodeNotMember
	if seconds, err := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 32); err == nil && !joining {
		r.retryAfter = min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	switch submitting := response.Request.Method == http.MethodPost; {
	case r.status == http.StatusUnauthorized, submitting && answer.Code == types.CodeReadOnly:
		r.cause = ErrUnauthorized
	case submitting && r.status == http.StatusConflict:
		r.cause = ErrTooOld
	case submitting && (r.status == http.StatusBadRequest || r.status == http.StatusRequestEntityTooLarge):
		r.cause = ErrRejected
	case !submitting && answer.Code == types.CodePruned:
		r.cause = ErrPruned
	case !submitting && answer.Code == types.CodeNotYet:
		r.cause = ErrNotFound
	}
	return r
}

// quote makes a replica's words short and safe to print.
func quote(message string) string {
	if len(message) > maxErrorMessage {
		message = message[:maxErrorMessage] + "..."
	}
	return text.OneLine(message)
}
