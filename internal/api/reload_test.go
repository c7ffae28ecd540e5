package api

import (
	"bytes"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config/apicert"
)

const (
	oldToken = "old-0123456789abcdef"
	newToken = "new-0123456789abcdef"
	day      = 24 * time.Hour
)

func bearer(token string) []string { return []string{"Authorization", "Bearer " + token} }

func write(t testing.TB, path, text string) { check(t, os.WriteFile(path, []byte(text), 0o600)) }

func withTokens(file string) adjustment {
	return func(f *fixture, c *Config, _ *limits) {
		c.Replica.AccessFiles.Tokens = filepath.Join(f.t.TempDir(), "tokens")
		write(f.t, c.Replica.AccessFiles.Tokens, file)
	}
}

// withCertificate serves TLS with what mib init would have made at a time.
func withCertificate(made time.Time) adjustment {
	return func(f *fixture, c *Config, _ *limits) {
		dir := f.t.TempDir()
		c.Replica.Secret = &keys.Secret{Signing: signers[0]}
		c.Replica.AccessFiles.Cert, c.Replica.AccessFiles.CertKey = filepath.Join(dir, "cert"), filepath.Join(dir, "key")
		f.client = issue(f.t, c, made)
	}
}

// issue writes a certificate of a new authority, and returns a client that trusts only that.
func issue(t testing.TB, c *Config, made time.Time) *http.Client {
	authority, err := apicert.NewAuthority(clusterID, made)
	check(t, err)
	chain, key, err := authority.Issue(0, "127.0.0.1", signers[0])
	check(t, err)
	write(t, c.Replica.AccessFiles.Cert, string(chain))
	write(t, c.Replica.AccessFiles.CertKey, string(key))
	c.Replica.Cluster.APICA = authority.PEM()
	return &http.Client{Transport: &http.Transport{TLSClientConfig: c.Replica.Cluster.ClientTLS(), DisableKeepAlives: true}, Timeout: patience}
}

func (f *fixture) reloadTokens(file string) error {
	write(f.t, f.service.Replica.AccessFiles.Tokens, file)
	return f.Reload()
}

func (f *fixture) hasMetric(line string) {
	f.t.Helper()
	a := f.get(f.AdminURL() + "/metrics")
	if !bytes.Contains(a.text, []byte("\n"+line+"\n")) {
		f.t.Errorf("no metric %s", line)
	}
}

func TestRotatingAToken(t *testing.T) {
	f := newFixture(t, withTokens(oldToken))
	stream := json.NewDecoder(f.open(http.MethodGet, "/v1/log?follow=true", nil, bearer(oldToken)...).Body)
	f.get("/v1/status", bearer(newToken)...).is(401)

	check(t, f.reloadTokens(oldToken+"\n"+newToken+" name=billing\n"))
	f.post("/v1/txs", numbered(0, 1, 0), bearer(oldToken)...).is(200)
	f.post("/v1/txs", numbered(1, 1, 0), bearer(newToken)...).is(200)
	wantEntries(t, stream, 0, 2, 0)
	f.hasMetric(`mib_http_client_requests_total{client="billing"} 1`)

	if err := f.reloadTokens(newToken + " access=all"); err == nil || !strings.Contains(err.Error(), "line 1") {
		t.Fatalf("a broken file gave %v", err)
	}
	f.hasMetric("mib_reload_failed 1")
	f.get("/v1/status", bearer(oldToken)...).is(200)

	check(t, f.reloadTokens(newToken))
	f.hasMetric("mib_reload_failed 0")
	f.get("/v1/status", bearer(oldToken)...).is(401)
	f.get("/v1/status", bearer(newToken)...).is(200)
	wantBroken(t, stream, "")
}

func TestATokensRights(t *testing.T) {
	f := newFixture(t, withTokens(oldToken+" access=read\n"+newToken+" tx_rate=1"))
	f.post("/v1/tx", []byte("x"), bearer(oldToken)...).refuses(403, types.CodeReadOnly)
	f.post("/v1/txs", numbered(0, 5000, 0), bearer(newToken)...).is(200)
	check(t, f.Reload()) // which forgives no debt
	over := f.post("/v1/tx", []byte("x"), bearer(newToken)...)
	over.refuses(429, types.CodeRateLimited)
	if wait := over.Header.Get("Retry-After"); len(wait) != 4 {
		t.Errorf("told to wait %s s for 5,000 transactions at one a second", wait)
	}
	for _, token := range []string{oldToken, newToken} {
		if s := decode[types.Status](f.get("/v1/status", bearer(token)...).is(200)); s.Committed != 5000 {
			t.Errorf("%d are committed", s.Committed)
		}
	}
	check(t, f.reloadTokens(oldToken+" request_rate=1\n"+newToken+" tx_rate=2"))
	f.post("/v1/tx", []byte("x"), bearer(newToken)...).is(200)
	eventually(t, "requests are limited", func() bool { return f.get("/v1/status", bearer(oldToken)...).StatusCode == 429 })
}

func TestAMeterHoldsItsRate(t *testing.T) {
	var m meter
	passed, start := 0, time.Now()
	for ms := range 10_000 {
		if m.take(start.Add(time.Duration(ms)*time.Millisecond), time.Second/100) == 0 {
			passed++
		}
	}
	if passed != 1100 { // ten seconds and the burst
		t.Errorf("%d passed at 100 a second", passed)
	}
}

func TestReloadingACertificate(t *testing.T) {
	f := newFixture(t, withCertificate(time.Now()))
	c := &f.service.Config
	issue(t, c, time.Now().AddDate(-11, 0, 0))
	if err := f.Reload(); err == nil || !strings.Contains(err.Error(), "valid only from") {
		t.Errorf("an expired certificate gave %v", err)
	}
	write(t, c.Replica.AccessFiles.CertKey, "half a key")
	if f.Reload() == nil {
		t.Error("a broken key was loaded")
	}
	f.get("/v1/status").is(200)
	f.client = issue(t, c, time.Now())
	check(t, f.Reload())
	f.get("/v1/status").is(200)
}

func TestAReplicaRenewsItsOwnCertificate(t *testing.T) {
	f := newFixture(t, withCertificate(time.Now().Add(-900*day)))
	leaf := f.get("/v1/status").is(200).TLS.PeerCertificates[0]
	if time.Until(leaf.NotAfter) < 800*day || leaf.NotAfter.Sub(leaf.NotBefore) > 825*day {
		t.Errorf("valid from %v until %v", leaf.NotBefore, leaf.NotAfter)
	}
	f.hasMetric(fmt.Sprint("mib_api_certificate_expiry_timestamp_seconds ", float64(leaf.NotAfter.Unix())))
}

type logRecord struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logRecord) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}

func (l *logRecord) count(words string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Count(l.text.String(), words)
}

func TestACertificatesEndIsNamed(t *testing.T) {
	for words, made := range map[string]time.Time{
		"expires soon": time.Now().AddDate(-10, 0, 10),
		"has expired":  time.Now().AddDate(-11, 0, 0),
	} {
		var log logRecord
		f := newFixture(t, withCertificate(made), func(_ *fixture, c *Config, l *limits) {
			c.Logger, l.certificateCheck = slog.New(slog.NewTextHandler(&log, nil)), 20*time.Millisecond
		})
		if log.count(words) == 0 {
			t.Errorf("the start did not say %q", words)
		}
		eventually(t, "it is said again", func() bool { return log.count(words) > 1 })
		f.Close()
	}
}

func TestAProofHoldsForOneConnectionAndReplica(t *testing.T) {
	f := newFixture(t, withCertificate(time.Now()))
	status, refusal := f.get("/v1/status").is(200), f.get("/v1/blocks/1").is(404)
	proves := func(a answer, on *tls.ConnectionState, replica int) bool {
		return apicert.Proves(a.Header.Get(types.ProofHeader), on, clusterID, replica, []byte(signers[0][32:]))
	}
	if !proves(status, status.TLS, 0) || !proves(refusal, refusal.TLS, 0) {
		t.Error("a true proof fails")
	}
	if proves(status, refusal.TLS, 0) || proves(status, status.TLS, 1) {
		t.Error("a proof holds for another connection or replica")
	}
}
