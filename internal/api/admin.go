package api

import (
	"io"
	"net/http"

	"github.com/prometheus/client_golang/prometheus/promhttp"
)

func (s *service) adminHandler(clients *limitedListener) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/metrics", promhttp.HandlerFor(s.registry(clients), promhttp.HandlerOpts{MaxRequestsInFlight: 8}))
	mux.Handle("/healthz", s.serve(only(http.MethodGet, s.getHealth)))
	mux.Handle("/readyz", s.serve(only(http.MethodGet, s.getReady)))
	mux.Handle("/debug/pprof/{name...}", s.serve(getProfile))
	mux.Handle("/", s.serve(notFound("/metrics, /healthz, /readyz and /debug/pprof/")))
	return s.guard(http.MaxBytesHandler(mux, 1<<20), true)
}

func (s *service) getHealth(w http.ResponseWriter, _ *http.Request) error {
	if s.ledger.Err() != nil {
		return refuse(http.StatusServiceUnavailable, "the ledger has failed; the replica's log has the cause")
	}
	w.Header().Set("Content-Type", textType)
	_, _ = io.WriteString(w, "ok\n")
	return nil
}

func (s *service) getReady(w http.ResponseWriter, r *http.Request) error {
	if reason := s.Backend.Stats().Unready; reason != "" {
		return refuse(http.StatusServiceUnavailable, "not ready: %s", reason)
	}
	return s.getHealth(w, r)
}
