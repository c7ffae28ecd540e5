package apicert

import (
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"encoding/hex"
	"strconv"
	"strings"
)

// The common names that tie a certificate to its replica.
const (
	authorityPrefix = "MiB cluster "
	replicaPrefix   = "MiB replica "
	issuerSuffix    = " issuer"
)

const proofContext = "mib api connection v1"

func replicaName(replica int) string { return replicaPrefix + strconv.Itoa(replica) }

// Owner returns the replica to which a cluster's authority gave a verified
// chain. Only what the authority signed itself counts, since a replica chooses
// the names below that. It reports false for the chains of other authorities.
func Owner(chain []*x509.Certificate) (replica int, ok bool) {
	if len(chain) < 2 || !strings.HasPrefix(chain[len(chain)-1].Subject.CommonName, authorityPrefix) {
		return 0, false
	}
	number, named := strings.CutPrefix(chain[len(chain)-2].Subject.CommonName, replicaPrefix)
	replica, err := strconv.Atoi(strings.TrimSuffix(number, issuerSuffix))
	return replica, named && err == nil
}

// Prove signs one TLS connection with a replica's key, for certificates that do
// not say whose they are. The proof is worth nothing on another connection, so
// it cannot be relayed. It is empty if the connection has no secret of its own.
func Prove(connection *tls.ConnectionState, cluster [32]byte, replica int, key ed25519.PrivateKey) string {
	message, err := proofMessage(connection, cluster, replica)
	if err != nil {
		return ""
	}
	return hex.EncodeToString(ed25519.Sign(key, message))
}

// Proves checks what Prove returned at the other end of a connection.
func Proves(proof string, connection *tls.ConnectionState, cluster [32]byte, replica int, key ed25519.PublicKey) bool {
	signature, err := hex.DecodeString(proof)
	if err != nil {
		return false
	}
	message, err := proofMessage(connection, cluster, replica)
	return err == nil && ed25519.Verify(key, message, signature)
}

func proofMessage(connection *tls.ConnectionState, cluster [32]byte, replica int) ([]byte, error) {
	binding, err := connection.ExportKeyingMaterial("EXPORTER-Channel-Binding", nil, 32) // RFC 9266
	message := binary.BigEndian.AppendUint16(append([]byte(proofContext), cluster[:]...), uint16(replica))
	return append(message, binding...), err
}
