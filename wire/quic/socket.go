package quic

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"syscall"
)

func openSocket(address string, log *slog.Logger) (net.PacketConn, error) {
	conn, err := net.ListenPacket("udp", address)
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("UDP port %s is busy: stop what uses it (is this replica already running?) or choose another port: %w", address, syscall.EADDRINUSE)
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		return nil, fmt.Errorf("cannot listen on UDP %s: choose an address that this host has: %w", address, syscall.EADDRNOTAVAIL)
	case err != nil:
		return nil, fmt.Errorf("cannot listen for replicas on %q: %w", address, err)
	}
	socket, err := tune(conn.(*net.UDPConn), log)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("setting up UDP %s: %w", address, err), conn.Close())
	}
	return socket, nil
}
