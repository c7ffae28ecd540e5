package setup

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/apicert"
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
	renewed, err := apicert.Renew(&r.TLS.Certificates[0], r.Secret.Signing, time.Now())
	if err != nil {
		return "", until, fmt.Errorf("%s: %w: replace it with one from your own authority, as docs/access.md describes", path, err)
	}
	if err := replacePublicFile(path, apicert.EncodeChain(renewed.Certificate)); err != nil {
		return "", until, fmt.Errorf("%s is unchanged: %w: run this as a user who may write there", path, err)
	}
	return path, renewed.Leaf.NotAfter, syncFolder(filepath.Dir(path))
}

func replacePublicFile(path string, data []byte) error {
	next, err := os.CreateTemp(filepath.Dir(path), ".renew-")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(next.Name()) }()
	_, err = next.Write(data)
	if err := cmp.Or(err, next.Chmod(0o644), next.Sync(), next.Close()); err != nil {
		return err
	}
	return os.Rename(next.Name(), path)
}
