package quic

import (
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"time"

	quicgo "github.com/quic-go/quic-go"

	"github.com/mibft/mib/internal/ablation"
)

var errStranger = errors.New("its key is not that of a peer in cluster.toml")

// identity proves who this replica is and recognises its peers.
type identity struct {
	certificate tls.Certificate
	protocols   []string // the ALPN names, best first
	cluster     [32]byte
	replicas    map[string]int
}

func newIdentity(c Config) (*identity, error) {
	// Only the key counts, and the random serial number, which tells one run of
	// a replica from the next.
	template := &x509.Certificate{NotBefore: time.Unix(0, 0), NotAfter: time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, c.Key.Public(), c.Key)
	if err != nil {
		return nil, fmt.Errorf("making the TLS certificate: %w", err)
	}
	id := &identity{
		certificate: tls.Certificate{Certificate: [][]byte{der}, PrivateKey: c.Key},
		protocols:   protocolNames(c),
		cluster:     c.Cluster,
		replicas:    make(map[string]int, len(c.Peers)),
	}
	for i, p := range c.Peers {
		if i != c.Self {
			id.replicas[string(p.Key)] = i
		}
	}
	return id, nil
}

// resetKey is the same in every run, so that a restarted replica can end the
// connections of its previous run.
func resetKey(c Config) (*quicgo.StatelessResetKey, error) {
	key, err := hkdf.Key(sha256.New, c.Key.Seed(), c.Cluster[:], "mib stateless reset 1", len(quicgo.StatelessResetKey{}))
	if err != nil {
		return nil, fmt.Errorf("deriving the stateless reset key: %w", err)
	}
	return (*quicgo.StatelessResetKey)(key), nil
}

// replicaOf names the peer at the other end. TLS checks that it holds the key.
func (id *identity) replicaOf(state tls.ConnectionState) (int, error) {
	if len(state.PeerCertificates) != 1 {
		return 0, errStranger
	}
	key, _ := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey)
	replica, known := id.replicas[string(key)]
	if !known {
		return 0, errStranger
	}
	return replica, nil
}

func (id *identity) tlsConfig(verify func(tls.ConnectionState) error) *tls.Config {
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		Certificates:           []tls.Certificate{id.certificate},
		NextProtos:             id.protocols,
		ServerName:             "mib",
		ClientAuth:             tls.RequireAnyClientCert,
		InsecureSkipVerify:     true, // there is no chain: verify pins the key
		VerifyConnection:       verify,
		SessionTicketsDisabled: true,
	}
}

// clientTLS accepts the given replica only.
func (id *identity) clientTLS(want int) *tls.Config {
	return id.tlsConfig(func(state tls.ConnectionState) error {
		got, err := id.replicaOf(state)
		if err == nil && got != want {
			return fmt.Errorf("replica %d answers there; check the addresses in cluster.toml", got)
		}
		return err
	})
}

// serverTLS accepts any peer, and reports why it refuses anyone else.
func (id *identity) serverTLS(refused func(from string, why error)) *tls.Config {
	forClient := func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		from := hello.Conn.RemoteAddr().String()
		if !slices.ContainsFunc(id.protocols, func(name string) bool { return slices.Contains(hello.SupportedProtos, name) }) {
			// TLS itself refuses next, with the alert that the dialer explains.
			refused(from, explainProtocols(hello.SupportedProtos, id.cluster))
		}
		return id.tlsConfig(func(state tls.ConnectionState) error {
			_, err := id.replicaOf(state)
			if err != nil {
				refused(from, err)
			}
			return err
		}), nil
	}
	return &tls.Config{MinVersion: tls.VersionTLS13, GetConfigForClient: forClient, SessionTicketsDisabled: true}
}

// explainDial puts the TLS alerts of a refusing listener into words.
func explainDial(err error) error {
	const (
		badCertificate        = 0x100 + 42
		noApplicationProtocol = 0x100 + 120
	)
	failure, ok := errors.AsType[*quicgo.TransportError](err)
	switch {
	case ok && failure.Remote && failure.ErrorCode == noApplicationProtocol:
		return errors.New("it differs in wire version or in " + ablation.Variable + "=batch-verify, or " + otherCluster)
	case ok && failure.Remote && failure.ErrorCode == badCertificate:
		return errors.New("it does not know this replica's key; give every replica the same cluster.toml")
	}
	return err
}
