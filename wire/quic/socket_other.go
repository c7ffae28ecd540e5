//go:build !linux

package quic

import (
	"log/slog"
	"net"
)

// tune leaves the socket to quic-go.
func tune(conn *net.UDPConn, _ *slog.Logger) (net.PacketConn, error) { return conn, nil }
