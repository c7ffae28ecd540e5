package api

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// evictAfter is how long a connection must be idle to lose its place to a new one.
	evictAfter = time.Second
	// handshakeTime is how much longer one has for its first request.
	handshakeTime = time.Second
)

// A limitedListener holds a bounded number of connections. At the limit idle
// ones make way, so that clients with large pools cannot shut out the rest.
type limitedListener struct {
	net.Listener
	slots   chan struct{}
	crowded atomic.Bool // a connection waits for a slot
	closed  chan struct{}
	closing sync.Once

	mu   sync.Mutex
	idle map[net.Conn]time.Time
}

func listen(purpose, setting, address string, limit int) (*limitedListener, error) {
	inner, err := net.Listen("tcp", address)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%s cannot listen on %s: %w; stop the program that holds the port, or change %s in the replica's config",
			purpose, address, syscall.EADDRINUSE, setting)
	}
	if err != nil {
		return nil, fmt.Errorf("%s cannot start: %w; check %s in the replica's config", purpose, err, setting)
	}
	return &limitedListener{
		Listener: inner,
		slots:    make(chan struct{}, limit),
		closed:   make(chan struct{}),
		idle:     map[net.Conn]time.Time{},
	}, nil
}

func (l *limitedListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	select {
	case l.slots <- struct{}{}:
		return conn, nil
	default:
	}
	l.crowded.Store(true)
	defer l.crowded.Store(false)
	for {
		l.evictIdle()
		select {
		case l.slots <- struct{}{}:
			return conn, nil
		case <-time.After(evictAfter / 4):
		case <-l.closed:
			return nil, errors.Join(net.ErrClosed, conn.Close())
		}
	}
}

func (l *limitedListener) Close() error {
	l.closing.Do(func() { close(l.closed) })
	return l.Listener.Close()
}

// track is the server's ConnState hook.
func (l *limitedListener) track(conn net.Conn, state http.ConnState) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.idle, conn)
	switch state {
	case http.StateNew:
		l.idle[conn] = time.Now().Add(handshakeTime)
	case http.StateIdle:
		l.idle[conn] = time.Now()
	case http.StateClosed, http.StateHijacked:
		<-l.slots
	}
}

func (l *limitedListener) evictIdle() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for conn, since := range l.idle {
		if time.Since(since) < evictAfter {
			continue
		}
		delete(l.idle, conn)
		if secure, ok := conn.(*tls.Conn); ok {
			conn = secure.NetConn() // a TLS goodbye could block
		}
		_ = conn.Close()
		return
	}
}

// takingTurns ends connections after their answer while others wait for a slot.
func (l *limitedListener) takingTurns(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if l.crowded.Load() {
			w.Header().Set("Connection", "close")
		}
		next.ServeHTTP(w, r)
	})
}

// wait returns when every connection's handler has. Nothing may call Accept any more.
func (l *limitedListener) wait() {
	for range cap(l.slots) {
		l.slots <- struct{}{}
	}
}
