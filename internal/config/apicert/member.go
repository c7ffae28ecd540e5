package apicert

import (
	"crypto/ed25519"
	"time"
)

const memberPrefix = "MiB member "

// IssueOwn makes the authority of one member of a founded cluster, as DER, and
// that member's certificate as Issue does. Clients trust it for this member only.
func IssueOwn(fingerprint, host string, signing ed25519.PrivateKey, now time.Time) (authority, chainPEM, keyPEM []byte, err error) {
	a, err := newAuthority(memberPrefix+fingerprint+" authority", now)
	if err != nil {
		return nil, nil, nil, err
	}
	chainPEM, keyPEM, err = a.issue(memberPrefix+fingerprint, host, signing)
	return a.certificate.Raw, chainPEM, keyPEM, err
}
