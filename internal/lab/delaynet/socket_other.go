//go:build !linux

package delaynet

import (
	"net"
	"net/netip"
	"slices"
)

// Without GRO and GSO, packets are read and written one by one.

func prepare(socket *net.UDPConn) { _ = socket.SetReadBuffer(4 << 20) } // the relay works without

func packetSize(_ []byte, trainSize int) int { return trainSize }

type trainWriter struct{ socket *net.UDPConn }

func newTrainWriter(socket *net.UDPConn) trainWriter { return trainWriter{socket} }

func (w trainWriter) write(data []byte, packetSize int, to netip.AddrPort) error {
	for packet := range slices.Chunk(data, packetSize) {
		if _, err := w.socket.WriteToUDPAddrPort(packet, to); err != nil {
			return err
		}
	}
	return nil
}
