package api

import (
	"io"
	"net/http"
	"net/http/pprof"

	"github.com/prometheus/client_golang/prometheus/promhttp"
)

const maxProfileSeconds = 600

func (s *service) adminHandler(clients *limitedListener) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/metrics", promhttp.HandlerFor(s.registry(clients), promhttp.HandlerOpts{MaxRequestsInFlight: 8}))
	mux.Handle("/healthz", s.serve(only(http.MethodGet, s.getHealth)))
	mux.Handle("/readyz", s.serve(only(http.MethodGet, s.getReady)))
	mux.Handle("/debug/pprof/", s.serve(profiling(pprof.Index)))
	mux.Handle("/debug/pprof/cmdline", s.serve(profiling(pprof.Cmdline)))
	mux.Handle("/debug/pprof/profile", s.serve(profiling(pprof.Profile)))
	mux.Handle("/debug/pprof/symbol", s.serve(profiling(pprof.Symbol)))
	mux.Handle("/debug/pprof/trace", s.serve(profiling(pprof.Trace)))
	mux.Handle("/", s.serve(notFound("/metrics, /healthz, /readyz and /debug/pprof/")))
	return s.guard(http.MaxBytesHandler(mux, 1<<20), true)
}

// profiling bounds the length of a profile. The handlers of pprof extend the write deadline by it.
func profiling(h http.HandlerFunc) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		q := parseQuery(r)
		if q.number("seconds", 0) > maxProfileSeconds || q.err != nil {
			return refuse(http.StatusBadRequest, "seconds must be a whole number up to %d", maxProfileSeconds)
		}
		h(w, r)
		return nil
	}
}

func (s *service) getHealth(w http.ResponseWriter, _ *http.Request) error {
	if s.ledger.Err() != nil {
		return refuse(http.StatusServiceUnavailable, "the ledger has failed; the replica's log has the cause")
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = io.WriteString(w, "ok\n")
	return nil
}

func (s *service) getReady(w http.ResponseWriter, r *http.Request) error {
	if reason := s.Backend.Stats().Unready; reason != "" {
		return refuse(http.StatusServiceUnavailable, "not ready: %s", reason)
	}
	return s.getHealth(w, r)
}
