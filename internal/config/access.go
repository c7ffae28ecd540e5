package config

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/mibft/mib/internal/config/text"
)

const (
	tokenVariable  = "MIB_TOKEN"
	minTokenLength = 16
	maxTokenLength = 512
)

// LoadToken returns the token for a cluster's client API: $MIB_TOKEN, else the
// client.token beside cluster.toml, else "".
func LoadToken(clusterFile string) (string, error) {
	if token := os.Getenv(tokenVariable); token != "" {
		return CheckToken(tokenVariable, token)
	}
	token, err := readToken(filepath.Join(filepath.Dir(clusterFile), TokenFile))
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	return token, err
}

// CheckToken trims and checks a token. Its error names the source, never the token.
func CheckToken(source, token string) (string, error) {
	token = strings.TrimSpace(token)
	invisible := func(r rune) bool { return r <= ' ' || r > '~' }
	if len(token) < minTokenLength || len(token) > maxTokenLength || strings.ContainsFunc(token, invisible) {
		return "", fmt.Errorf("%s: a token is %d to %d ASCII characters with no spaces, as in the %s that mib init wrote",
			source, minTokenLength, maxTokenLength, TokenFile)
	}
	return token, nil
}

func readToken(path string) (string, error) {
	token, err := readText(path, "restore the "+TokenFile+" that mib init wrote")
	if err != nil {
		return "", err
	}
	return CheckToken(path, string(token))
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

func loadServerTLS(certFile, keyFile string) (*tls.Config, error) {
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
	if err != nil {
		return nil, fmt.Errorf("%s and %s are not a certificate and its key (%w): %s", certFile, keyFile, err, remedy)
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, Certificates: []tls.Certificate{pair}}, nil
}
