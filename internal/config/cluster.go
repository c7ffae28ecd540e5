// Package config reads and writes cluster.toml and replica.toml.
//
// Whatever a Load function returns has been checked whole: every value is in
// range, the cluster's ID matches its keys and parameters, and a replica's key
// belongs to it. Every error is one line that names the file, and the line
// where there is one. The SDK imports this package, so it must import neither
// Pebble nor QUIC.
package config

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/zeebo/blake3"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/protocol"
)

// Defaults and limits of the parameters that all replicas share.
const (
	DefaultOverlap = 4
	MaxOverlap     = charter.MaxOverlap

	DefaultDuplicateWindow = 4 << 20
	MaxDuplicateWindow     = charter.MaxDuplicateWindow

	DefaultBatchTxs = 16384
	MaxBatchTxs     = charter.MaxBatchTxs

	MinBatchBytes = charter.MinBatchBytes
	MaxBatchBytes = charter.MaxBatchBytes
)

// Cluster is the public description of a cluster in one generation: 0, unless it comes from Of.
type Cluster struct {
	// ID binds the keys and every parameter that must be equal on all replicas.
	// It leaves out Members and the TLS trust, which an operator may edit.
	ID       [32]byte
	Protocol protocol.Spec
	N, F     int
	Keys     *keys.Public

	// Charter is nil only in a dealt generation 0. With it, Keys has only the
	// signing keys, which is all that clients need.
	Charter *charter.Charter
	Nonce   [32]byte

	Overlap         int // epochs open at once
	DuplicateWindow int // transactions among which a repeat is recognised
	MaxBatchTxs     int // in one proposal
	MaxBatchBytes   int // in one proposal, with 4 bytes of length a transaction
	Compression     charter.Compression

	Members []Member

	// APICA holds, as PEM, the authorities that sign the client APIs'
	// certificates. Without it a client trusts the system's.
	APICA string
	// APIServerName, if set, is expected in those certificates in place of
	// each URL's host, so that a replica can move without a new one.
	APIServerName string

	history *history // nil unless the file was refreshed, or this is a result of Of
}

// Member says where a replica is reached.
type Member struct {
	Address string // QUIC, as host:port
	API     string // the client API's URL, with no final slash
	Admin   string // host:port; informational
	APICA   string // as PEM; if set, it is trusted in place of the authority in the card
}

// FillDefaults gives each shared parameter that is zero its default. N must be set.
func (c *Cluster) FillDefaults() {
	n := max(c.N, 1)
	c.Overlap = cmp.Or(c.Overlap, DefaultOverlap)
	c.DuplicateWindow = cmp.Or(c.DuplicateWindow, DefaultDuplicateWindow)
	allowed := (c.DuplicateWindow - 1) / n / c.Overlap
	c.MaxBatchTxs = cmp.Or(c.MaxBatchTxs, max(1, min(DefaultBatchTxs, allowed)))
	c.MaxBatchBytes = cmp.Or(c.MaxBatchBytes, max(MinBatchBytes, min(4<<20, 16<<20/n)))
}

// CheckParameters checks the shared parameters against their limits and each other.
func (c *Cluster) CheckParameters() error {
	err := c.parameters().Check(c.N)
	if fault, ok := errors.AsType[*charter.ParameterError](err); ok {
		return &keyError{fault.Key, fault.Message}
	}
	return err
}

func (c *Cluster) parameters() charter.Parameters {
	return charter.Parameters{
		Overlap: c.Overlap, DuplicateWindow: c.DuplicateWindow, MaxBatchTxs: c.MaxBatchTxs, MaxBatchBytes: c.MaxBatchBytes,
		Compression: c.Compression,
	}
}

func (c *Cluster) setParameters(p charter.Parameters) {
	c.Overlap, c.DuplicateWindow, c.MaxBatchTxs, c.MaxBatchBytes = p.Overlap, p.DuplicateWindow, p.MaxBatchTxs, p.MaxBatchBytes
	c.Compression = p.Compression
}

// ComputeID returns what the ID of a dealt cluster must be.
func (c *Cluster) ComputeID() [32]byte {
	keysID := c.Keys.ClusterID()
	material := keysID[:]
	for _, value := range []int{c.N, c.F, c.Overlap, c.DuplicateWindow, c.MaxBatchTxs, c.MaxBatchBytes} {
		material = binary.BigEndian.AppendUint64(material, uint64(value))
	}
	material = append(material, c.Protocol.Name...)
	if c.Compression != charter.NoCompression {
		material = append(material, " "+c.Compression.String()...)
	}
	var id [32]byte
	blake3.DeriveKey("mib cluster id v1", material, id[:])
	return id
}

// ClientTLS is the trust that a dealt cluster's replicas share. See MemberTLS.
func (c *Cluster) ClientTLS() *tls.Config { return clientTLS(c.APICA, c.APIServerName) }

func clientTLS(authorities, serverName string) *tls.Config {
	config := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: serverName}
	if authorities != "" {
		config.RootCAs = x509.NewCertPool()
		config.RootCAs.AppendCertsFromPEM([]byte(authorities))
	}
	return config
}

// CheckMembers checks every address, and that no two replicas share one.
func (c *Cluster) CheckMembers() error {
	owners := make(map[string]int)
	for i, member := range c.Members {
		for _, field := range []struct {
			key, value string
			check      func(string) error
		}{
			{"address", member.Address, checkAdvertised},
			{"api", member.API, checkURL},
		} {
			key := fmt.Sprintf("replica.%d.%s", i, field.key)
			if err := field.check(field.value); err != nil {
				return keyErrorf(key, "replica %d has %s = %q: %v", i, field.key, field.value, err)
			}
			if other, taken := owners[field.value]; taken {
				return keyErrorf(key, "replicas %d and %d both have %s = %q: give each its own host or port", other, i, field.key, field.value)
			}
			owners[field.value] = i
		}
		if member.Admin == "" {
			continue
		}
		if err := checkListen(member.Admin); err != nil {
			return keyErrorf(fmt.Sprintf("replica.%d.admin", i), "replica %d has admin = %q: %v", i, member.Admin, err)
		}
	}
	return nil
}
