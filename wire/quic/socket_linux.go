package quic

import (
	"encoding/binary"
	"log/slog"
	"net"
	"os"
	"sync"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

const (
	// Linux doubles what is asked for, to pay for its bookkeeping.
	socketBufferRequest = 8 << 20
	// Below this, quic-go complains and bursts from several peers overflow.
	socketBufferNeeded = 7 << 20
	// A train is packets between two addresses that cross the kernel as one, by
	// GSO or GRO: back to back, and all but the last of the same size.
	maxTrainSize = 1 << 16
)

var warnOfSmallBuffers sync.Once

// fastSocket keeps the out-of-band methods of net.UDPConn, on which quic-go's
// use of GSO depends, and replaces the two that carry the traffic.
//
// Both make their system calls without telling the Go scheduler. They cannot
// block, and announcing them would wake the runtime's monitor thread, which then
// moves the processor to another thread.
type fastSocket struct {
	*net.UDPConn
	in  *batchReader
	out *trainWriter
}

func tune(conn *net.UDPConn, log *slog.Logger) (net.PacketConn, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	var granted, family int
	err = raw.Control(func(fd uintptr) {
		granted = min(growBuffer(int(fd), unix.SO_RCVBUF, unix.SO_RCVBUFFORCE), growBuffer(int(fd), unix.SO_SNDBUF, unix.SO_SNDBUFFORCE))
		family, _ = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_DOMAIN)
		// Without it, before Linux 5.0, packets simply come one by one.
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_GRO, 1)
	})
	if err != nil {
		return nil, err
	}
	if granted < socketBufferNeeded {
		warnOfSmallBuffers.Do(func() {
			log.Warn("UDP buffers are small, which can limit throughput", "bytes", granted, "wanted", socketBufferNeeded,
				"remedy", "sysctl -w net.core.rmem_max=8388608 net.core.wmem_max=8388608")
			// The only way to stop quic-go from saying the same on stderr.
			_ = os.Setenv("QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING", "true")
		})
	}
	return &fastSocket{conn, newBatchReader(raw), newTrainWriter(conn, raw, family)}, nil
}

// growBuffer goes past the system's limit if the process may, and returns the size it got.
func growBuffer(fd, option, forced int) int {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, socketBufferRequest) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, option, socketBufferRequest) // the size below tells
	}
	size, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, option)
	return size
}

// WriteMsgUDP sends one packet, or a train of them with GSO.
func (s *fastSocket) WriteMsgUDP(b, control []byte, to *net.UDPAddr) (n, controlSize int, err error) {
	if err := s.out.write(b, control, to); err != nil {
		return 0, 0, err
	}
	return len(b), len(control), nil
}

// ReadBatch waits for packets and fills at least one message. quic-go uses it in
// place of its own batched read.
func (s *fastSocket) ReadBatch(messages []ipv4.Message, _ int) (int, error) {
	return s.in.read(messages)
}

// packetSize finds the size of a train's packets among its control messages.
// Without one, the train is a single packet.
func packetSize(control []byte) int {
	for len(control) >= unix.SizeofCmsghdr {
		header, body, rest, err := unix.ParseOneSocketControlMessage(control)
		switch {
		case err != nil || header.Level != unix.IPPROTO_UDP:
		case header.Type == unix.UDP_GRO && len(body) == 4:
			return max(1, int(binary.NativeEndian.Uint32(body)))
		case header.Type == unix.UDP_SEGMENT && len(body) == 2:
			return max(1, int(binary.NativeEndian.Uint16(body)))
		}
		control = rest
	}
	return maxTrainSize
}

// networkOrder converts a port to or from the byte order of a socket address.
func networkOrder(port uint16) uint16 {
	var b [2]byte
	binary.BigEndian.PutUint16(b[:], port)
	return binary.NativeEndian.Uint16(b[:])
}
