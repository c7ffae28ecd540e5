package client

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config/apicert"
)

var (
	errUntrusted = errors.New("the TLS certificate is not trusted: check api_ca and the api addresses in cluster.toml")
	// errUnproven marks an answer that any holder of a trusted certificate could have given.
	errUnproven = errors.New("not counted, since the server did not prove which replica it is: upgrade it, or name its host in its certificate")
)

// newHTTPClients returns a client for each replica, since each must show its own certificate.
func newHTTPClients(cluster *Cluster, privateTo int) []*http.Client {
	clients := make([]*http.Client, len(cluster.config.Members))
	for replica := range clients {
		security := cluster.config.MemberTLS(replica)
		// This ends a handshake before the token or a transaction is sent.
		security.VerifyConnection = func(connection tls.ConnectionState) error {
			certain, err := cluster.certifies(replica, &connection)
			if err == nil && !certain && privateTo == replica {
				err = fmt.Errorf("%w (it does not name replica %d's host, so another replica could have shown it)", errUntrusted, replica)
			}
			return err
		}
		clients[replica] = &http.Client{
			Transport: &http.Transport{
				Proxy:                  http.ProxyFromEnvironment,
				TLSClientConfig:        security,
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
	return clients
}

// certifies reports whether a connection's trusted certificate is this
// replica's alone. It fails if it is another replica's.
func (c *Cluster) certifies(replica int, connection *tls.ConnectionState) (bool, error) {
	if c.config.Vouched(replica) {
		return true, nil
	}
	for _, chain := range connection.VerifiedChains {
		// The dealer named the replicas by their numbers in generation 0.
		owner, named := apicert.Owner(chain)
		switch dealt := c.founder(replica); {
		case named && dealt >= 0 && owner != dealt:
			return false, fmt.Errorf("%w (replica %d's address leads to replica %d)", errUntrusted, replica, owner)
		case named:
			return dealt >= 0, nil
		}
	}
	address, err := url.Parse(c.url(replica))
	return err == nil && connection.PeerCertificates[0].VerifyHostname(address.Hostname()) == nil, nil
}

// proven reports whether an answer is from the session's replica. Without TLS,
// which only cluster.toml can choose, the address is all that there is to go by.
func (s session) proven(response *http.Response) bool {
	if response.TLS == nil {
		return true
	}
	cluster := s.view.cluster
	if certain, _ := cluster.certifies(s.replica, response.TLS); certain {
		return true
	}
	return apicert.Proves(response.Header.Get(types.ProofHeader), response.TLS, cluster.config.ID, s.replica, cluster.config.Keys.Signing[s.replica])
}

// attribute marks an error that rests on the word of an unproven server.
func (s session) attribute(err error, response *http.Response) error {
	if s.proven(response) {
		return err
	}
	return fmt.Errorf("%w; %w", errUnproven, err)
}
