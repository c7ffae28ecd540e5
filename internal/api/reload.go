package api

import (
	"fmt"
	"time"
)

// Reload reads the token file and the certificate again, and logs what is then
// in force. On an error nothing changes. Connections stay open, but a stream
// whose token is gone ends.
func (s *Server) Reload() error {
	if err := s.service.loadAccess(); err != nil {
		s.service.reloadFailed.Store(true)
		return fmt.Errorf("kept the old certificate and tokens: %w", err)
	}
	s.service.reloadFailed.Store(false)
	facts := []any{"tokens", len(*s.service.tokens.Load())}
	if c := s.service.certificate.Load(); c != nil {
		_, until := validity(c)
		facts = append(facts, "certificate_until", until)
	}
	s.service.Logger.Info("reloaded the client API's certificate and tokens", facts...)
	return nil
}

func (s *service) loadAccess() error {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	access, err := s.Replica.AccessFiles.Read()
	if err != nil {
		return err
	}
	if access.Certificate != nil {
		now := time.Now()
		next := s.renewed(access.Certificate, now)
		if old := s.certificate.Load(); old != nil && validAt(old, now) && !validAt(next, now) {
			from, until := validity(next)
			return fmt.Errorf("%s is valid only from %s until %s: put a current certificate there",
				s.Replica.AccessFiles.Cert, from.Format(time.RFC3339), until.Format(time.RFC3339))
		}
		s.install(next, now)
	}
	tokens := s.tokens.Load().next(access.Clients)
	s.tokens.Store(&tokens)
	return nil
}

func (m samples) access(s *service) {
	m.gauge("reload_failed", "1 if the last reload of the certificate and tokens failed.", truth(s.reloadFailed.Load()))
	if c := s.certificate.Load(); c != nil {
		_, until := validity(c)
		m.gauge("api_certificate_expiry_timestamp_seconds", "When the client API's certificate ends, in Unix time.", float64(until.Unix()))
	}
	served := map[string]uint64{}
	for _, c := range *s.tokens.Load() {
		served[c.Name] += c.served.Load()
	}
	for name, count := range served {
		m.counter("http_client_requests_total", "Requests with a valid token, by the name in the token file.", count, "client", name)
	}
}
