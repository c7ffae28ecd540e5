package quic

import (
	"net"
	"net/netip"
	"os"
	"runtime"
	"strconv"
	"syscall"
	"unsafe"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

const (
	trainsPerRead = 8
	controlSize   = 128
	// Senders are remembered only to save allocations, so forgetting is harmless.
	maxKnownSenders = 1024
)

// quic-go drops what exceeds 256 unprocessed packets of a connection, and its
// socket loop does not pause while there is more to read.
const packetsPerYield = 64

// inbound is the room for one train.
type inbound struct {
	from    unix.RawSockaddrInet6 // also has room for IPv4
	data    unix.Iovec
	control [controlSize]byte
}

// mmsghdr is the element of recvmmsg(2).
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// batchReader receives whole trains, so that the kernel handles each once, and
// hands quic-go their packets. One goroutine uses it.
type batchReader struct {
	raw     syscall.RawConn
	receive func(fd uintptr) bool // r.recvmmsg, bound once
	senders map[unix.RawSockaddrInet6]*net.UDPAddr

	headers        [trainsPerRead]mmsghdr
	trains         [trainsPerRead]inbound
	next, received int
	errno          syscall.Errno
	sinceYield     int

	// The train being handed out.
	rest, control []byte
	packetSize    int
	sender        *net.UDPAddr
}

func newBatchReader(raw syscall.RawConn) *batchReader {
	r := &batchReader{raw: raw, senders: make(map[unix.RawSockaddrInet6]*net.UDPAddr)}
	r.receive = r.recvmmsg
	for i := range r.trains {
		t, h := &r.trains[i], &r.headers[i]
		t.data.Base = &make([]byte, maxTrainSize)[0]
		t.data.SetLen(maxTrainSize)
		h.Name, h.Iov, h.Control = (*byte)(unsafe.Pointer(&t.from)), &t.data, &t.control[0]
		h.SetIovlen(1)
	}
	return r
}

func (r *batchReader) read(messages []ipv4.Message) (int, error) {
	if r.sinceYield >= packetsPerYield {
		r.sinceYield = 0
		runtime.Gosched()
	}
	for !r.advance() {
		if err := r.raw.Read(r.receive); err != nil {
			return 0, err
		}
		if r.errno != 0 && r.errno != unix.EINTR {
			return 0, os.NewSyscallError("recvmmsg", r.errno)
		}
	}
	n := 0
	for ; n < len(messages) && r.advance(); n++ {
		m, size := &messages[n], min(r.packetSize, len(r.rest))
		m.N, m.NN, m.Addr = copy(m.Buffers[0], r.rest[:size]), copy(m.OOB, r.control), r.sender
		r.rest = r.rest[size:]
	}
	r.sinceYield += n
	return n, nil
}

// recvmmsg reports false if the socket is empty.
func (r *batchReader) recvmmsg(fd uintptr) bool {
	for i := range r.headers {
		r.trains[i].from = unix.RawSockaddrInet6{}
		r.headers[i].Namelen = unix.SizeofSockaddrInet6
		r.headers[i].SetControllen(controlSize)
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&r.headers)), trainsPerRead, unix.MSG_DONTWAIT, 0, 0)
	r.next, r.received, r.errno = 0, 0, errno
	switch errno {
	case 0:
		r.received = int(n)
	case unix.EAGAIN:
		r.sinceYield = 0 // waiting yields too
		return false
	}
	return true
}

// advance moves on to a train that has packets left, if there is one.
func (r *batchReader) advance() bool {
	for len(r.rest) == 0 {
		if r.next == r.received {
			return false
		}
		t, h := &r.trains[r.next], &r.headers[r.next]
		r.next++
		r.rest, r.control = unsafe.Slice(t.data.Base, h.length), t.control[:h.Controllen]
		forgetInterface(r.control)
		r.packetSize, r.sender = packetSize(r.control), r.senderOf(&t.from)
	}
	return true
}

// forgetInterface clears the interface in a packet's control messages. quic-go
// would send its answers out by that one, where the host's routes may name
// another. The local address stays, so answers come from the one that was called.
func forgetInterface(control []byte) {
	for len(control) >= unix.SizeofCmsghdr {
		header, body, rest, err := unix.ParseOneSocketControlMessage(control)
		switch {
		case err != nil:
		case header.Level == unix.IPPROTO_IP && header.Type == unix.IP_PKTINFO && len(body) == unix.SizeofInet4Pktinfo:
			if info := (*unix.Inet4Pktinfo)(unsafe.Pointer(&body[0])); !netip.AddrFrom4(info.Addr).IsLinkLocalUnicast() {
				info.Ifindex = 0
			}
		case header.Level == unix.IPPROTO_IPV6 && header.Type == unix.IPV6_PKTINFO && len(body) == unix.SizeofInet6Pktinfo:
			// A link-local address means nothing without its interface.
			if info := (*unix.Inet6Pktinfo)(unsafe.Pointer(&body[0])); !netip.AddrFrom16(info.Addr).Unmap().IsLinkLocalUnicast() {
				info.Ifindex = 0
			}
		}
		control = rest
	}
}

func (r *batchReader) senderOf(from *unix.RawSockaddrInet6) *net.UDPAddr {
	if known := r.senders[*from]; known != nil {
		return known
	}
	ip := netip.AddrFrom16(from.Addr)
	if from.Family == unix.AF_INET {
		ip = netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(from)).Addr)
	} else if from.Scope_id != 0 {
		ip = ip.WithZone(strconv.FormatUint(uint64(from.Scope_id), 10))
	}
	if len(r.senders) >= maxKnownSenders {
		clear(r.senders)
	}
	sender := net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, networkOrder(from.Port)))
	r.senders[*from] = sender
	return sender
}
