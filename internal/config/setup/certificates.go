package setup

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/apicert"
	"github.com/mibft/mib/internal/durable"
)

// A certificate and its key, as PEM.
type certificate struct{ cert, key []byte }

// issueCertificates makes an authority and one certificate for each replica's
// client API. The authority's key is dropped, so it can sign nothing else.
func issueCertificates(cluster [32]byte, places []placement, secrets []*keys.Secret) (string, []certificate, error) {
	authority, err := apicert.NewAuthority(cluster, time.Now())
	if err != nil {
		return "", nil, err
	}
	issued := make([]certificate, len(places))
	for i, at := range places {
		if issued[i].cert, issued[i].key, err = authority.Issue(i, at.advertised.host, secrets[i].Signing); err != nil {
			return "", nil, fmt.Errorf("making replica %d's certificate: %w", i, err)
		}
	}
	return authority.PEM(), issued, nil
}

// RenewCertificate replaces the API certificate in a replica's folder with one
// whose validity starts now. It returns the file and the end of that validity.
func RenewCertificate(dir string) (path string, until time.Time, err error) {
	r, err := config.LoadReplica(dir)
	if err != nil {
		return "", until, err
	}
	if r.TLS == nil {
		return "", until, errors.New("this replica's client API has no TLS, so there is no certificate to renew")
	}
	path = r.AccessFiles.Cert
	issuer, err := r.IssuerKey()
	if err != nil {
		return "", until, err
	}
	renewed, err := apicert.Renew(&r.TLS.Certificates[0], issuer, time.Now())
	if err != nil {
		return "", until, fmt.Errorf("%s: %w: replace it with one from your own authority, as docs/access.md describes", path, err)
	}
	if err := durable.Replace(path, apicert.EncodeChain(renewed.Certificate), 0o644); err != nil {
		return "", until, fmt.Errorf("cannot replace %s: %w: run this as a user who may write there", path, err)
	}
	// Whatever this user's umask is, the replica's user must be able to read it.
	return path, renewed.Leaf.NotAfter, os.Chmod(path, 0o644)
}
