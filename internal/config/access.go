package config

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"

	"github.com/mibft/mib/internal/config/text"
)

// AccessFiles are the paths of the files that guard the client API. Each may be empty.
type AccessFiles struct{ Tokens, Cert, CertKey string }

// Access is what those files hold.
type Access struct {
	Clients     []Client         // nil if the client API needs no token
	Certificate *tls.Certificate // nil if it is plain HTTP
}

func (s *Settings) accessFiles(dir string) (files AccessFiles) {
	if s.TokenFile != "" {
		files.Tokens = resolve(dir, s.TokenFile)
	}
	if s.TLSCertFile != "" {
		files.Cert, files.CertKey = resolve(dir, s.TLSCertFile), resolve(dir, s.TLSKeyFile)
	}
	return files
}

// Read reads and checks the files as they are now.
func (f AccessFiles) Read() (a Access, err error) {
	if f.Tokens != "" {
		if a.Clients, err = readClients(f.Tokens); err != nil {
			return Access{}, err
		}
	}
	if f.Cert != "" {
		if a.Certificate, err = readCertificate(f.Cert, f.CertKey); err != nil {
			return Access{}, err
		}
	}
	return a, nil
}

// loadAccess finds a fault in the files before the replica opens its ledger.
func (r *Replica) loadAccess() error {
	access, err := r.AccessFiles.Read()
	r.Token = ownToken(access.Clients)
	if access.Certificate != nil {
		r.TLS = &tls.Config{MinVersion: tls.VersionTLS12, Certificates: []tls.Certificate{*access.Certificate}}
	}
	return err
}

func readText(path, remedy string) ([]byte, error) {
	data, err := readFile(path, remedy)
	if err != nil {
		return nil, err
	}
	if data, err = text.Decode(data); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return data, nil
}

func readCertificate(certFile, keyFile string) (*tls.Certificate, error) {
	const remedy = "correct tls_cert_file and tls_key_file in " + ReplicaFile
	cert, err := readText(certFile, remedy)
	if err != nil {
		return nil, err
	}
	key, err := readText(keyFile, remedy)
	if err != nil {
		return nil, err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err == nil && pair.Leaf == nil { // GODEBUG can leave it out
		pair.Leaf, err = x509.ParseCertificate(pair.Certificate[0])
	}
	if err != nil {
		return nil, fmt.Errorf("%s and %s are not a certificate and its key (%w): %s", certFile, keyFile, err, remedy)
	}
	return &pair, nil
}
