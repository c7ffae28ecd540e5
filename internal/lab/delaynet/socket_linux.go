package delaynet

import (
	"encoding/binary"
	"net"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

const socketBuffer = 4 << 20

// prepare asks for whole trains and for room to hold bursts. The relay works
// without either.
func prepare(socket *net.UDPConn) {
	_ = socket.SetReadBuffer(socketBuffer)
	if raw, err := socket.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_GRO, 1) })
	}
}

// packetSize reads the only control message that the socket asked for.
func packetSize(control []byte, trainSize int) int {
	if len(control) < unix.CmsgLen(4) {
		return trainSize
	}
	return int(binary.NativeEndian.Uint32(control[unix.CmsgLen(0):]))
}

type trainWriter struct {
	socket  *net.UDPConn
	control []byte // UDP_SEGMENT
}

func newTrainWriter(socket *net.UDPConn) trainWriter {
	control := make([]byte, unix.CmsgSpace(2))
	header := (*unix.Cmsghdr)(unsafe.Pointer(&control[0]))
	header.Level, header.Type = unix.IPPROTO_UDP, unix.UDP_SEGMENT
	header.SetLen(unix.CmsgLen(2))
	return trainWriter{socket, control}
}

func (w trainWriter) write(data []byte, packetSize int, to netip.AddrPort) error {
	var control []byte
	if len(data) > packetSize {
		control = w.control
		binary.NativeEndian.PutUint16(control[unix.CmsgLen(0):], uint16(packetSize))
	}
	_, _, err := w.socket.WriteMsgUDPAddrPort(data, control, to)
	return err
}
