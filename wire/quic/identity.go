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

var errStranger = errors.New("its key is not that of a member or of an approved newcomer")

// identity proves who this replica is and recognises its peers.
type identity struct {
	certificate tls.Certificate
	protocols   []string // the ALPN names, best first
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
		replicas:    make(map[string]int, len(c.Peers)),
	}
	for i, p := range c.Peers {
		if i != c.Self {
			id.replicas[string(p.Key)] = i
		}
	}
	return id, nil
}

// resetKey is the same in every run and generation, so that a restarted replica can end the
// connections of its previous run.
func resetKey(c Config) (*quicgo.StatelessResetKey, error) {
	key, err := hkdf.Key(sha256.New, c.Key.Seed(), c.Cluster[:], "mib stateless reset 1", len(quicgo.StatelessResetKey{}))
	if err != nil {
		return nil, fmt.Errorf("deriving the stateless reset key: %w", err)
	}
	return (*quicgo.StatelessResetKey)(key), nil
}

// keyOf returns the key of the other end, or nil. TLS checks that it holds the key.
func keyOf(state tls.ConnectionState) ed25519.PublicKey {
	if len(state.PeerCertificates) != 1 {
		return nil
	}
	key, _ := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey)
	return key
}

// runOf names the process at the other end, which has shown a key.
func runOf(state tls.ConnectionState) string { return state.PeerCertificates[0].SerialNumber.String() }

// replicaOf names the peer at the other end.
func (id *identity) replicaOf(state tls.ConnectionState) (int, error) {
	replica, known := id.replicas[string(keyOf(state))]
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

// inquiryTLS asks or answers one inquiry, of or for anybody who has a key.
func (id *identity) inquiryTLS(name string) *tls.Config {
	config := id.tlsConfig(func(state tls.ConnectionState) error {
		if keyOf(state) == nil {
			return errors.New("it has no Ed25519 key")
		}
		return nil
	})
	config.NextProtos = []string{name}
	return config
}

// serverTLS accepts any peer and any inquiry, and reports why it refuses anyone else.
func (id *identity) serverTLS(c Config, refused func(from string, why error)) *tls.Config {
	forClient := func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		from, offered := hello.Conn.RemoteAddr().String(), hello.SupportedProtos
		if len(offered) == 1 && c.Answer != nil {
			if _, asks := questionIn(offered[0], c.Cluster); asks {
				return id.inquiryTLS(offered[0]), nil
			}
		}
		config := id.tlsConfig(func(state tls.ConnectionState) error {
			_, err := id.replicaOf(state)
			if err != nil {
				refused(from, err)
			}
			return err
		})
		if len(offered) == 1 && isStripeName(offered[0], c.Cluster) {
			config.NextProtos = offered
		} else if !slices.ContainsFunc(id.protocols, func(name string) bool { return slices.Contains(offered, name) }) {
			// TLS itself refuses next, with the alert that the dialer explains.
			refused(from, explainProtocols(offered, c))
		}
		return config, nil
	}
	return &tls.Config{MinVersion: tls.VersionTLS13, GetConfigForClient: forClient, SessionTicketsDisabled: true}
}

// TLS alerts, as QUIC numbers them.
const (
	badCertificate        = 0x100 + 42
	noApplicationProtocol = 0x100 + 120
)

func isRemoteAlert(err error, alert quicgo.TransportErrorCode) bool {
	failure, ok := errors.AsType[*quicgo.TransportError](err)
	return ok && failure.Remote && failure.ErrorCode == alert
}

// explainDial puts the TLS alerts of a refusing listener into words.
func explainDial(err error) error {
	switch {
	case isRemoteAlert(err, noApplicationProtocol):
		return fmt.Errorf("it differs in generation of members, wire version or %s=batch-verify, or %w", ablation.Variable, errOtherCluster)
	case isRemoteAlert(err, badCertificate):
		return errors.New("it does not know this replica's key; a newcomer waits for its approval, and otherwise every replica needs the same cluster.toml")
	}
	return err
}
