package api

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/mibft/mib/internal/machine"
)

const (
	maxHeaderBytes = 16 << 10
	headerTimeout  = 10 * time.Second
	// requestTimeout holds for reading and for writing until a handler sets its own.
	requestTimeout = 30 * time.Second
	// idleTimeout exceeds that of Go's client, so that the client closes first.
	idleTimeout = 2 * time.Minute
	closeGrace  = time.Second
)

// Server is the two listening ports of a replica.
type Server struct {
	service       *service
	client, admin *port
	cancel        context.CancelFunc
	failed        chan error
	closing       sync.Once
}

type port struct {
	listener *limitedListener
	server   *http.Server
	url      string
	stopped  chan struct{}
}

// Start opens the client API and the admin port.
func Start(c Config) (*Server, error) {
	if c.Logger == nil {
		c.Logger = slog.Default()
	}
	return start(c, limitsFor(c.Replica.MemoryMB).within(machine.OpenFiles(), c.Logger))
}

func start(c Config, l limits) (*Server, error) {
	service := newService(c, l)
	if err := service.loadAccess(); err != nil {
		return nil, err
	}
	client, err := listen("the client API", "api_listen", c.Replica.APIListen, l.connections)
	if err != nil {
		return nil, err
	}
	admin, err := listen("the admin port", "admin_listen", c.Replica.AdminListen, l.adminConnections)
	if err != nil {
		return nil, errors.Join(err, client.Close())
	}
	ctx, cancel := context.WithCancel(context.Background())
	s := &Server{service: service, cancel: cancel, failed: make(chan error, 2)}
	s.client = s.open(ctx, client, service.serverTLS(), service.clientHandler(), c.Logger)
	s.admin = s.open(ctx, admin, nil, service.adminHandler(client), c.Logger)
	if service.certificate.Load() != nil {
		go service.watchCertificate(ctx)
	}
	return s, nil
}

func (s *Server) open(ctx context.Context, l *limitedListener, security *tls.Config, h http.Handler, logger *slog.Logger) *port {
	p := &port{listener: l, url: "http://" + l.Addr().String(), stopped: make(chan struct{})}
	p.server = &http.Server{
		Handler:           l.takingTurns(h),
		MaxHeaderBytes:    maxHeaderBytes,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       requestTimeout,
		WriteTimeout:      requestTimeout,
		IdleTimeout:       idleTimeout,
		ConnState:         l.track,
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ErrorLog:          log.New(serverLog{logger}, "", 0),
		Protocols:         new(http.Protocols),
	}
	p.server.Protocols.SetHTTP1(true)
	var accepting net.Listener = l
	if security != nil {
		accepting = tls.NewListener(l, security)
		p.url = "https://" + l.Addr().String()
	}
	go func() {
		defer close(p.stopped)
		if err := p.server.Serve(accepting); !errors.Is(err, http.ErrServerClosed) {
			s.failed <- fmt.Errorf("serving %s: %w", p.url, err)
		}
	}()
	return p
}

// URL is where the client API listens.
func (s *Server) URL() string { return s.client.url }

// AdminURL is where the admin port listens.
func (s *Server) AdminURL() string { return s.admin.url }

// Failed delivers the error of a port that stopped by itself.
func (s *Server) Failed() <-chan error { return s.failed }

// Close answers waiting requests with 503, and returns when none uses the Backend any more.
func (s *Server) Close() {
	s.closing.Do(func() {
		s.cancel()
		ctx, cancel := context.WithTimeout(context.Background(), closeGrace)
		defer cancel()
		for _, p := range []*port{s.client, s.admin} {
			if p.server.Shutdown(ctx) != nil {
				_ = p.server.Close() // cuts off the clients that are too slow for a clean end
			}
			<-p.stopped
			p.listener.wait()
		}
	})
}

// serverLog takes what net/http reports. Any stranger can cause a failed
// handshake, so those are not worth an operator's attention.
type serverLog struct{ logger *slog.Logger }

func (l serverLog) Write(line []byte) (int, error) {
	level := slog.LevelError
	if bytes.HasPrefix(line, []byte("http: TLS handshake error")) {
		level = slog.LevelDebug
	}
	l.logger.Log(context.Background(), level, "HTTP server", "report", string(bytes.TrimSpace(line)))
	return len(line), nil
}
