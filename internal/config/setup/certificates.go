package setup

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"
)

const (
	// serverName is in every replica's certificate and can never resolve.
	serverName = "api.mib.invalid"
	validYears = 10
	clockSlack = 24 * time.Hour
)

// A certificate and its key, as PEM.
type certificate struct{ cert, key []byte }

// issueCertificates makes an authority and one certificate for each replica's
// client API. The authority's key is dropped, so it can sign nothing else.
func issueCertificates(cluster [32]byte, places []placement) (authority string, issued []certificate, err error) {
	// P-256, because browsers refuse Ed25519 certificates.
	caKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return "", nil, err
	}
	template := newTemplate(fmt.Sprintf("MiB cluster %x", cluster[:8]))
	template.IsCA, template.MaxPathLenZero, template.KeyUsage = true, true, x509.KeyUsageCertSign
	der, err := x509.CreateCertificate(rand.Reader, template, template, caKey.Public(), caKey)
	if err != nil {
		return "", nil, err
	}
	ca, err := x509.ParseCertificate(der)
	if err != nil {
		return "", nil, err
	}
	issued = make([]certificate, len(places))
	for i, at := range places {
		if issued[i], err = issue(serverTemplate(i, at.advertised.host), ca, caKey); err != nil {
			return "", nil, fmt.Errorf("making replica %d's certificate: %w", i, err)
		}
	}
	return string(encodePEM("CERTIFICATE", der)), issued, nil
}

func newTemplate(name string) *x509.Certificate {
	now := time.Now()
	return &x509.Certificate{
		Subject:   pkix.Name{CommonName: name},
		NotBefore: now.Add(-clockSlack), NotAfter: now.AddDate(validYears, 0, 0),
		BasicConstraintsValid: true,
	}
}

// serverTemplate also names loopback, for a tunnel or a published container port.
func serverTemplate(replica int, host string) *x509.Certificate {
	t := newTemplate(fmt.Sprintf("MiB replica %d", replica))
	t.KeyUsage, t.ExtKeyUsage = x509.KeyUsageDigitalSignature, []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}
	t.DNSNames, t.IPAddresses = []string{serverName, "localhost"}, []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback}
	if ip, err := netip.ParseAddr(host); err == nil {
		t.IPAddresses = append(t.IPAddresses, ip.AsSlice())
	} else {
		t.DNSNames = append(t.DNSNames, strings.TrimSuffix(host, "."))
	}
	return t
}

func issue(template, ca *x509.Certificate, caKey *ecdsa.PrivateKey) (certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return certificate{}, err
	}
	certDER, err := x509.CreateCertificate(rand.Reader, template, ca, key.Public(), caKey)
	if err != nil {
		return certificate{}, err
	}
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	return certificate{encodePEM("CERTIFICATE", certDER), encodePEM("PRIVATE KEY", keyDER)}, err
}

func encodePEM(kind string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
}
