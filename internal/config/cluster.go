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
	"fmt"

	"github.com/zeebo/blake3"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
)

// Defaults and limits of the parameters that all replicas share.
const (
	DefaultOverlap = 4
	MaxOverlap     = 32

	DefaultDuplicateWindow = 4 << 20
	MaxDuplicateWindow     = 64 << 20

	DefaultBatchTxs = 16384
	MaxBatchTxs     = 1 << 20

	MinBatchBytes = block.MaxTxSize + 4 // the largest transaction and its length
	MaxBatchBytes = 16 << 20
)

// Cluster is the public description of a cluster.
type Cluster struct {
	// ID binds the keys and every parameter that must be equal on all replicas.
	// It leaves out Members and the TLS trust, which an operator may edit.
	ID       [32]byte
	Protocol protocol.Spec
	N, F     int
	Keys     *keys.Public

	Overlap         int // epochs open at once
	DuplicateWindow int // transactions among which a repeat is recognised
	MaxBatchTxs     int // in one proposal
	MaxBatchBytes   int // in one proposal, with 4 bytes of length a transaction

	Members []Member

	// APICA holds, as PEM, the authorities that sign the client APIs'
	// certificates. Without it a client trusts the system's.
	APICA string
	// APIServerName, if set, is expected in those certificates in place of
	// each URL's host, so that a replica can move without a new one.
	APIServerName string
}

// Member says where a replica is reached.
type Member struct {
	Address string // QUIC, as host:port
	API     string // the client API's URL, with no final slash
	Admin   string // host:port; informational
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
	if err := cmp.Or(
		checkRange("overlap", c.Overlap, 1, MaxOverlap),
		checkRange("duplicate_window", c.DuplicateWindow, 1, MaxDuplicateWindow),
		checkRange("max_batch_txs", c.MaxBatchTxs, 1, MaxBatchTxs),
		checkRange("max_batch_bytes", c.MaxBatchBytes, MinBatchBytes, MaxBatchBytes),
	); err != nil {
		return err
	}
	// A transaction must stay in the window while any open epoch may repeat it.
	if open := int64(c.Overlap) * int64(c.N) * int64(c.MaxBatchTxs); int64(c.DuplicateWindow) <= open {
		return keyErrorf("duplicate_window", "duplicate_window = %d must exceed overlap × n × max_batch_txs = %d: raise it, or lower overlap or max_batch_txs",
			c.DuplicateWindow, open)
	}
	return nil
}

// ComputeID returns what ID must be.
func (c *Cluster) ComputeID() [32]byte {
	keysID := c.Keys.ClusterID()
	material := keysID[:]
	for _, value := range []int{c.N, c.F, c.Overlap, c.DuplicateWindow, c.MaxBatchTxs, c.MaxBatchBytes} {
		material = binary.BigEndian.AppendUint64(material, uint64(value))
	}
	var id [32]byte
	blake3.DeriveKey("mib cluster id v1", append(material, c.Protocol.Name...), id[:])
	return id
}

// ClientTLS returns a new TLS configuration for calling the client APIs.
func (c *Cluster) ClientTLS() *tls.Config {
	config := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: c.APIServerName}
	if c.APICA != "" {
		config.RootCAs = x509.NewCertPool()
		config.RootCAs.AppendCertsFromPEM([]byte(c.APICA))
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
