// Package apicert makes, renews and reads the certificates of the client API.
//
// A cluster's authority signs one issuer for each replica, and its key is then
// dropped. The issuer's key is derived from the replica's signing key, so the
// replica can renew its own certificate, and can make none for another replica.
package apicert

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/zeebo/blake3"
)

// ServerName is in every replica's certificate and can never resolve.
const ServerName = "api.mib.invalid"

const (
	day            = 24 * time.Hour
	authorityYears = 10
	// lifetime and clockSlack together stay under the 825 days that Safari accepts.
	lifetime   = 820 * day
	clockSlack = day
)

// ErrNotRenewable is for a certificate that the replica's own issuer did not sign.
var ErrNotRenewable = errors.New("the replica's own issuer did not sign this certificate, so the replica cannot renew it")

// An Authority signs the issuers of one cluster.
type Authority struct {
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
}

// NewAuthority makes an authority whose validity starts now.
func NewAuthority(cluster [32]byte, now time.Time) (*Authority, error) {
	return newAuthority(fmt.Sprintf("%s%x", authorityPrefix, cluster[:8]), now)
}

func newAuthority(name string, now time.Time) (*Authority, error) {
	key, err := newKey()
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: name},
		NotBefore: now.Add(-clockSlack), NotAfter: now.AddDate(authorityYears, 0, 0),
		BasicConstraintsValid: true, IsCA: true, MaxPathLen: 1, KeyUsage: x509.KeyUsageCertSign,
	}
	certificate, err := sign(template, template, key.Public(), key)
	return &Authority{certificate, key}, err
}

// PEM is what clients trust.
func (a *Authority) PEM() string { return string(EncodeChain([][]byte{a.certificate.Raw})) }

// Issue returns a replica's certificate, followed by its issuer's, and its key.
// It also names loopback, for a tunnel or a published container port.
func (a *Authority) Issue(replica int, host string, signing ed25519.PrivateKey) (chainPEM, keyPEM []byte, err error) {
	return a.issue(replicaName(replica), host, signing)
}

func (a *Authority) issue(name, host string, signing ed25519.PrivateKey) (chainPEM, keyPEM []byte, err error) {
	names := &x509.Certificate{
		Subject:  pkix.Name{CommonName: name},
		DNSNames: []string{ServerName, "localhost"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1).To4(), net.IPv6loopback},
	}
	if ip, err := netip.ParseAddr(host); err == nil {
		names.IPAddresses = append(names.IPAddresses, ip.Unmap().AsSlice())
	} else {
		names.DNSNames = append(names.DNSNames, strings.TrimSuffix(host, "."))
	}
	ownKey := IssuerKey(signing)
	issuer, err := sign(a.issuerTemplate(names), a.certificate, ownKey.Public(), a.key)
	if err != nil {
		return nil, nil, err
	}
	key, err := newKey()
	if err != nil {
		return nil, nil, err
	}
	leaf, err := sign(leafTemplate(names, issuer, a.certificate.NotBefore.Add(clockSlack)), issuer, key.Public(), ownKey)
	if err != nil {
		return nil, nil, err
	}
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	return EncodeChain([][]byte{leaf.Raw, issuer.Raw}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), err
}

// issuerTemplate is limited to the replica's names, so that a browser which
// trusts the authority does not trust the replica for other sites.
func (a *Authority) issuerTemplate(names *x509.Certificate) *x509.Certificate {
	t := &x509.Certificate{
		Subject:   pkix.Name{CommonName: names.Subject.CommonName + issuerSuffix},
		NotBefore: a.certificate.NotBefore, NotAfter: a.certificate.NotAfter,
		BasicConstraintsValid: true, IsCA: true, MaxPathLenZero: true,
		KeyUsage: x509.KeyUsageCertSign, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		PermittedDNSDomains: names.DNSNames,
	}
	for _, ip := range names.IPAddresses {
		t.PermittedIPRanges = append(t.PermittedIPRanges, &net.IPNet{IP: ip, Mask: net.CIDRMask(8*len(ip), 8*len(ip))})
	}
	return t
}

func leafTemplate(names, issuer *x509.Certificate, now time.Time) *x509.Certificate {
	t := &x509.Certificate{
		Subject: names.Subject, DNSNames: names.DNSNames, IPAddresses: names.IPAddresses,
		NotBefore: now.Add(-clockSlack), NotAfter: now.Add(lifetime), BasicConstraintsValid: true,
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	if t.NotAfter.After(issuer.NotAfter) {
		t.NotAfter = issuer.NotAfter
	}
	return t
}

// Renew returns a certificate with the same key and names whose validity starts now.
func Renew(old *tls.Certificate, key *ecdsa.PrivateKey, now time.Time) (*tls.Certificate, error) {
	if len(old.Certificate) != 2 {
		return nil, ErrNotRenewable
	}
	issuer, err := x509.ParseCertificate(old.Certificate[1])
	if err != nil || !key.PublicKey.Equal(issuer.PublicKey) {
		return nil, ErrNotRenewable
	}
	if !now.Before(issuer.NotAfter) {
		return nil, fmt.Errorf("the replica's issuer ended on %s", issuer.NotAfter.Format(time.DateOnly))
	}
	leaf, err := sign(leafTemplate(old.Leaf, issuer, now), issuer, old.Leaf.PublicKey, key)
	if err != nil {
		return nil, err
	}
	return &tls.Certificate{Certificate: [][]byte{leaf.Raw, issuer.Raw}, PrivateKey: old.PrivateKey, Leaf: leaf}, nil
}

// EncodeChain returns certificates as PEM.
func EncodeChain(chain [][]byte) (text []byte) {
	for _, der := range chain {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})...)
	}
	return text
}

// newKey is on P-256, because browsers refuse Ed25519 certificates.
func newKey() (*ecdsa.PrivateKey, error) { return ecdsa.GenerateKey(elliptic.P256(), rand.Reader) }

// IssuerKey derives the key of the issuer that was made for an identity.
func IssuerKey(signing ed25519.PrivateKey) *ecdsa.PrivateKey {
	var scalar [32]byte
	for try := byte(0); ; try++ { // one hash in 2³² is no scalar of P-256
		blake3.DeriveKey("mib api issuer v1", append(signing.Seed(), try), scalar[:])
		if key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), scalar[:]); err == nil {
			return key
		}
	}
}

func sign(template, parent *x509.Certificate, subject crypto.PublicKey, key *ecdsa.PrivateKey) (*x509.Certificate, error) {
	der, err := x509.CreateCertificate(rand.Reader, template, parent, subject, key)
	if err != nil {
		return nil, err
	}
	return x509.ParseCertificate(der)
}
