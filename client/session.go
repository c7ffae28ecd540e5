package client

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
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
	errStalled   = errors.New("stalled")
	errUntrusted = errors.New("the TLS certificate is not trusted: check api_ca in cluster.toml")
)

func newHTTPClient(cluster *Cluster) *http.Client {
	return &http.Client{
		Transport: &http.Transport{
			Proxy:                  http.ProxyFromEnvironment,
			TLSClientConfig:        cluster.config.ClientTLS(),
			TLSHandshakeTimeout:    time.Minute,
			MaxIdleConnsPerHost:    batchesInFlight + blocksAhead,
			IdleConnTimeout:        30 * time.Second,
			MaxResponseHeaderBytes: 32 << 10,
			DisableCompression:     true,
		},
		// A replica must not be able to send the client, or its token, elsewhere.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// A session makes requests to one replica.
type session struct {
	ctx      context.Context
	client   *Client
	replica  int
	patience time.Duration
}

func (s session) getJSON(path string, into any) error {
	data, err := s.get(path, MaxReceiptSize)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(data, into); err != nil {
		return fmt.Errorf("%w: malformed answer: %s", ErrInvalid, quote(err.Error()))
	}
	return nil
}

func (s session) get(path string, limit int64) ([]byte, error) {
	return s.exchange(http.MethodGet, path, nil, limit)
}

// exchange returns the body of a 200 answer, which may have limit bytes.
func (s session) exchange(method, path string, body []byte, limit int64) ([]byte, error) {
	ctx, cancel := context.WithCancelCause(s.ctx)
	defer cancel(nil)
	watch := &watchdog{patience: s.patience, deadline: time.Now().Add(s.patience)}
	watch.timer = time.AfterFunc(s.patience, func() { cancel(errStalled) })
	defer watch.timer.Stop()
	watch.earn(len(body))

	request, err := http.NewRequestWithContext(ctx, method, s.client.cluster.url(s.replica)+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	if token := s.client.options.Token; token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	if method == http.MethodPost {
		request.Header.Set("Content-Type", "application/octet-stream")
		request.Header.Set("Accept", types.PositionsMediaType)
	}
	response, err := s.client.http.Do(request)
	if err != nil {
		return nil, s.explain(ctx, err)
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return nil, readRefusal(response)
	}
	watch.source = response.Body
	data, err := io.ReadAll(io.LimitReader(watch, limit+1))
	if err != nil {
		return nil, s.explain(ctx, err)
	}
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("%w: the answer is longer than %d bytes", ErrInvalid, limit)
	}
	return data, nil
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
	status     int
	cause      error // one of verdicts, or nil if it is only worth a retry
	message    string
	retryAfter time.Duration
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
	if json.Unmarshal(body, &answer) != nil || answer.Error == "" {
		answer.Error = string(bytes.TrimSpace(body))
	}
	r := &refusal{status: response.StatusCode, message: quote(answer.Error)}
	if seconds, err := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 32); err == nil {
		r.retryAfter = min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	switch submitting := response.Request.Method == http.MethodPost; {
	case r.status == http.StatusUnauthorized:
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
