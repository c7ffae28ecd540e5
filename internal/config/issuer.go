package config

import (
	"crypto/ecdsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/mibft/mib/internal/config/apicert"
	"github.com/mibft/mib/internal/secretfile"
)

// IssuerKeyFile is beside the key file of a host that has taken a new identity. It
// renews the API certificate, and reveals nothing of the identity that it came from.
const IssuerKeyFile = "api-issuer-key.pem"

func (r *Replica) issuerKeyFile() string {
	return filepath.Join(filepath.Dir(r.KeyFile), IssuerKeyFile)
}

// IssuerKey returns the key with which the replica renews its API certificate.
func (r *Replica) IssuerKey() (*ecdsa.PrivateKey, error) {
	data, err := secretfile.Read(r.issuerKeyFile(), "")
	if errors.Is(err, fs.ErrNotExist) {
		return apicert.IssuerKey(r.Secret.Signing), nil
	}
	if err != nil {
		return nil, err
	}
	if found, _ := pem.Decode(data); found != nil {
		if key, err := x509.ParseECPrivateKey(found.Bytes); err == nil {
			return key, nil
		}
	}
	return nil, fmt.Errorf("key file %s is damaged: restore it from the folder's backup", r.issuerKeyFile())
}

// KeepIssuerKey stores that key, unless it is stored already, so that it outlives
// the identity from which it is derived.
func (r *Replica) KeepIssuerKey() error {
	key, err := r.IssuerKey()
	if err != nil {
		return err
	}
	der, err := x509.MarshalECPrivateKey(key)
	if err == nil {
		err = secretfile.Write(r.issuerKeyFile(), pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: der}))
	}
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	return err
}
