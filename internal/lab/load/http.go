package load

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/wire"
)

// maxAnswerBytes bounds a JSON answer: one log entry of the largest size fits.
const maxAnswerBytes = 2 << 20

// Endpoint is a replica's client API. It is a Target.
type Endpoint struct {
	URL    string
	token  string
	client *http.Client
}

// NewEndpoint connects on first use. The token and trust may be empty.
func NewEndpoint(url, token string, trust *tls.Config) *Endpoint {
	// HTTP/1.1 over many connections costs less CPU a byte than HTTP/2.
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	trust = trust.Clone()
	if trust != nil {
		trust.NextProtos = nil
	}
	return &Endpoint{URL: strings.TrimSuffix(url, "/"), token: token, client: &http.Client{
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: &http.Transport{
			Protocols:           &protocols,
			TLSClientConfig:     trust,
			MaxIdleConnsPerHost: MaxRequests,
			IdleConnTimeout:     20 * time.Second,
			DisableCompression:  true,
			WriteBufferSize:     16 << 10,
		},
	}}
}

// Close drops the connections.
func (e *Endpoint) Close() { e.client.CloseIdleConnections() }

// StatusError is an answer other than 200.
type StatusError struct {
	URL    string
	Status int
	Body   types.Error
}

func (e *StatusError) Error() string {
	return fmt.Sprintf("%s answered %d: %.300q", e.URL, e.Status, e.Body.Error)
}

func (e *Endpoint) do(request *http.Request) (*http.Response, error) {
	if e.token != "" {
		request.Header.Set("Authorization", "Bearer "+e.token)
	}
	return e.client.Do(request)
}

func (e *Endpoint) refusal(response *http.Response) *StatusError {
	refusal := &StatusError{URL: e.URL, Status: response.StatusCode}
	text, _ := io.ReadAll(io.LimitReader(response.Body, 4096))
	if json.Unmarshal(text, &refusal.Body) != nil {
		refusal.Body.Error = string(text)
	}
	return refusal
}

// Submit posts a batch to /v1/txs. Sending it again is safe, since a repeat
// gets the first answer.
func (e *Endpoint) Submit(ctx context.Context, batch []byte, positions []Position) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, e.URL+"/v1/txs", bytes.NewReader(batch))
	if err != nil {
		return err
	}
	request.Header.Set("Accept", types.PositionsMediaType)
	response, err := e.do(request)
	if err != nil {
		return &RetryError{Err: err}
	}
	defer func() { _ = response.Body.Close() }()
	switch response.StatusCode {
	case http.StatusOK:
		return e.readPositions(response.Body, positions)
	case http.StatusTooManyRequests:
		return &RetryError{Busy: true, Err: e.refusal(response)}
	case http.StatusServiceUnavailable:
		return &RetryError{Err: e.refusal(response)}
	}
	return e.refusal(response)
}

func (e *Endpoint) readPositions(body io.Reader, positions []Position) error {
	size := len(positions) * types.PositionSize
	space := wire.GetBuffer(size + bytes.MinRead)
	defer space.Release()
	answer := bytes.NewBuffer(space.B[:0])
	if _, err := answer.ReadFrom(io.LimitReader(body, int64(size)+1)); err != nil {
		return &RetryError{Err: err}
	}
	if err := types.CheckPositions(answer.Bytes(), len(positions)); err != nil {
		return fmt.Errorf("%s: %w", e.URL, err)
	}
	for i := range positions {
		positions[i].Index, positions[i].Height = types.PositionAt(answer.Bytes(), i)
	}
	return nil
}

// Get decodes the first JSON value that a route answers with.
func Get[T types.Status | types.Block | types.Entry](ctx context.Context, e *Endpoint, route string) (T, error) {
	var value T
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, e.URL+route, nil)
	if err != nil {
		return value, err
	}
	response, err := e.do(request)
	if err != nil {
		return value, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return value, e.refusal(response)
	}
	if err := json.NewDecoder(io.LimitReader(response.Body, maxAnswerBytes)).Decode(&value); err != nil {
		return value, fmt.Errorf("reading %s%s: %w", e.URL, route, err)
	}
	return value, nil
}
