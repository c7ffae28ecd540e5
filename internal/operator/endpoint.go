// Package operator does the work of the mib member commands: it reads a member's
// folder, asks that member's own replica what is open, and signs.
package operator

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/text"
)

// An endpoint is one replica's client API.
type endpoint struct {
	url, token string
	client     *http.Client
}

func newEndpoint(address, token string, security *tls.Config, proxy func(*http.Request) (*url.URL, error)) endpoint {
	return endpoint{address, token, &http.Client{
		Transport: &http.Transport{Proxy: proxy, TLSClientConfig: security, DisableKeepAlives: true},
		// A replica must not be able to send the token elsewhere.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

func memberEndpoint(c *config.Cluster, replica int, token string) endpoint {
	return newEndpoint(c.Members[replica].API, token, c.MemberTLS(replica), http.ProxyFromEnvironment)
}

// ownEndpoint is where the folder's replica listens. It must show the folder's own TLS key.
func ownEndpoint(r *config.Replica) endpoint {
	host, port, _ := net.SplitHostPort(r.APIListen)
	if config.IsWildcard(host) {
		host = "localhost"
	}
	address := url.URL{Scheme: "http", Host: net.JoinHostPort(host, port)}
	if r.TLS == nil {
		return newEndpoint(address.String(), r.Token, nil, nil)
	}
	address.Scheme = "https"
	own := r.TLS.Certificates[0].Leaf.RawSubjectPublicKeyInfo
	return newEndpoint(address.String(), r.Token, &tls.Config{
		MinVersion:         tls.VersionTLS12,
		InsecureSkipVerify: true, // the key is pinned below, which is stricter than any name
		VerifyConnection: func(connection tls.ConnectionState) error {
			if !bytes.Equal(connection.PeerCertificates[0].RawSubjectPublicKeyInfo, own) {
				return errors.New("it shows another TLS key than this folder's")
			}
			return nil
		},
	}, nil)
}

// A refusal is an answer other than 200.
type refusal struct {
	status  int
	message string
}

func (r *refusal) Error() string { return r.message }

func refusedWith(err error, status int) bool {
	refused, ok := errors.AsType[*refusal](err)
	return ok && refused.status == status
}

// call posts a body, or else gets.
func (e endpoint) call(ctx context.Context, path string, body []byte) ([]byte, error) {
	method := http.MethodGet
	if body != nil {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(ctx, method, e.url+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	if e.token != "" {
		request.Header.Set("Authorization", "Bearer "+e.token)
	}
	response, err := e.client.Do(request)
	if failed, ok := errors.AsType[*url.Error](err); ok {
		return nil, failed.Err
	} else if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	data, err := io.ReadAll(io.LimitReader(response.Body, types.MaxGenerationsBytes))
	if err != nil || response.StatusCode == http.StatusOK {
		return data, err
	}
	answer := types.Error{Error: response.Status}
	_ = types.Decode(data, &answer) // the status will do
	return nil, &refusal{response.StatusCode, text.OneLine(fmt.Sprintf("%.500s", answer.Error))}
}

func ask[T any](ctx context.Context, e endpoint, path string, body []byte) (answer T, err error) {
	data, err := e.call(ctx, path, body)
	if err == nil {
		err = types.Decode(data, &answer)
	}
	return answer, err
}
