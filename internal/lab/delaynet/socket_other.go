//go:build !linux

package delaynet

import (
	"net"
	"net/netip"
)

// Without GRO every train is a single packet.

func prepare(socket *net.UDPConn) { _ = socket.SetReadBuffer(4 << 20) } // the relay works without

func packetSize(_ []byte, trainSize int) int { return trainSize }

type trainWriter struct{ socket *net.UDPConn }

func newTrainWriter(socket *net.UDPConn) trainWriter { return trainWriter{socket} }

func (w trainWriter) write(data []byte, _ int, to netip.AddrPort) error {
	_, err := w.socket.WriteToUDPAddrPort(data, to)
	return err
}
