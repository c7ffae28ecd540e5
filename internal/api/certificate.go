package api

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"log/slog"
	"net/http"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config/apicert"
)

const (
	// nearEnd is how long before its end a certificate is renewed, or else named in the log.
	nearEnd          = 30 * 24 * time.Hour
	certificateCheck = time.Hour
)

func (s *service) serverTLS() *tls.Config {
	if s.Replica.AccessFiles.Cert == "" {
		return nil
	}
	return &tls.Config{
		MinVersion: tls.VersionTLS12, NextProtos: []string{"http/1.1"},
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.certificate.Load(), nil },
	}
}

// validity is the time in which the whole chain holds.
func validity(c *tls.Certificate) (from, until time.Time) {
	from, until = c.Leaf.NotBefore, c.Leaf.NotAfter
	for _, der := range c.Certificate[1:] {
		if issuer, err := x509.ParseCertificate(der); err == nil && issuer.NotAfter.Before(until) {
			until = issuer.NotAfter
		}
	}
	return from, until
}

func validAt(c *tls.Certificate, now time.Time) bool {
	from, until := validity(c)
	return !now.Before(from) && now.Before(until)
}

// renewed returns the certificate to serve. A renewal stays in memory, since
// the folder may be read-only, and is simply made again after a restart.
func (s *service) renewed(c *tls.Certificate, now time.Time) *tls.Certificate {
	if validAt(c, now) && validAt(c, now.Add(nearEnd)) {
		return c
	}
	issuer, err := s.Replica.IssuerKey()
	if err != nil {
		s.Logger.Error("cannot renew the API certificate", "error", err)
		return c
	}
	next, err := apicert.Renew(c, issuer, now)
	if err != nil || validAt(c, now) && !next.Leaf.NotAfter.After(c.Leaf.NotAfter) {
		return c
	}
	s.Logger.Info("renewed the API certificate in memory; mib renew also writes it to its file",
		"file", s.Replica.AccessFiles.Cert, "file_until", c.Leaf.NotAfter, "until", next.Leaf.NotAfter)
	return next
}

// install serves a certificate to new connections, and names what is wrong with its dates.
func (s *service) install(c *tls.Certificate, now time.Time) {
	s.certificate.Store(c)
	from, until := validity(c)
	report := func(level slog.Level, message string) {
		s.Logger.Log(context.Background(), level, message, "file", s.Replica.AccessFiles.Cert, "from", from, "until", until)
	}
	switch {
	case !now.Before(until):
		report(slog.LevelError, "the API certificate has expired, so clients refuse this replica; replace it and send SIGHUP")
	case now.Before(from):
		report(slog.LevelError, "the API certificate is not valid yet, so clients may refuse this replica; check the clock")
	case until.Sub(now) < nearEnd:
		report(slog.LevelWarn, "the API certificate expires soon; replace it and send SIGHUP")
	}
}

func (s *service) watchCertificate(ctx context.Context) {
	ticker := time.NewTicker(s.limits.certificateCheck)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			s.reloading.Lock()
			now := time.Now()
			s.install(s.renewed(s.certificate.Load(), now), now)
			s.reloading.Unlock()
		}
	}
}

// proveIdentity goes on the answers that a client has to take on trust.
func (s *service) proveIdentity(w http.ResponseWriter, r *http.Request) {
	if r.TLS == nil {
		return
	}
	if members := s.members(); members.Self >= 0 {
		w.Header().Set(types.ProofHeader, apicert.Prove(r.TLS, s.Replica.Cluster.ID, members.Self, members.Identity))
	}
}
