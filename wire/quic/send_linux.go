package quic

import (
	"bytes"
	"errors"
	"net"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// quic-go cuts its trains at 20 KiB. One this long probably has a sequel.
	longTrain = 16 << 10
	// Within both of the kernel's limits: 65,507 bytes, and 64 packets of at least 1,200.
	maxJoined = 60 << 10
	// So many writes are not joined after the kernel has refused a joined train.
	writesAfterRefusal = 1 << 14
)

// trainWriter joins consecutive long trains to one peer, which saves both
// kernels two thirds of their work per train. Nothing waits for a timer: a held
// train leaves with the next write, or as soon as a processor is free.
type trainWriter struct {
	conn       *net.UDPConn
	flushLater func() // bound once, to spare an allocation

	mu       sync.Mutex
	direct   directSender
	held     []byte
	control  []byte
	to       *net.UDPAddr
	unjoined int // writes left before trains are joined again
}

func newTrainWriter(conn *net.UDPConn, raw syscall.RawConn, family int) *trainWriter {
	w := &trainWriter{conn: conn, held: make([]byte, 0, maxJoined)}
	w.direct.init(raw, family)
	w.flushLater = func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.flush()
	}
	return w
}

func (w *trainWriter) write(b, control []byte, to *net.UDPAddr) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if to != w.to || !bytes.Equal(control, w.control) || len(w.held)+len(b) > maxJoined {
		w.flush()
	}
	w.unjoined = max(w.unjoined-1, 0)
	// Only a train that ends in a whole packet can be continued.
	continues := len(b) >= longTrain && len(b)%packetSize(control) == 0 && w.unjoined == 0
	if len(w.held) == 0 {
		if !continues {
			return w.send(b, control, to)
		}
		w.to, w.control = to, append(w.control[:0], control...)
		go w.flushLater()
	}
	w.held = append(w.held, b...)
	if !continues || len(w.held)+longTrain > maxJoined {
		w.flush()
	}
	return nil
}

// flush has nobody to report to, so a failure is packet loss. If the device
// refuses GSO, quic-go must see that itself, to stop using it. Joining resumes
// later, since some kernels give the same error when an interface's MTU has fallen.
func (w *trainWriter) flush() {
	if len(w.held) == 0 {
		return
	}
	if err := w.send(w.held, w.control, w.to); errors.Is(err, unix.EIO) || errors.Is(err, unix.EINVAL) {
		w.unjoined = writesAfterRefusal
	}
	w.held = w.held[:0]
}

// send leaves full buffers, errors and unusual addresses to package net.
func (w *trainWriter) send(b, control []byte, to *net.UDPAddr) error {
	if w.direct.try(b, control, to) {
		return nil
	}
	_, _, err := w.conn.WriteMsgUDP(b, control, to)
	return err
}

// directSender calls sendmsg(2) without waiting or allocating.
type directSender struct {
	raw    syscall.RawConn
	family int
	call   func(fd uintptr) // bound once, to spare an allocation
	header unix.Msghdr
	data   unix.Iovec
	to4    unix.RawSockaddrInet4
	to6    unix.RawSockaddrInet6
	errno  syscall.Errno
}

func (d *directSender) init(raw syscall.RawConn, family int) {
	d.raw, d.family = raw, family
	d.to4.Family, d.to6.Family = unix.AF_INET, unix.AF_INET6
	d.header.Iov = &d.data
	d.header.SetIovlen(1)
	d.call = func(fd uintptr) {
		_, _, d.errno = unix.RawSyscall(unix.SYS_SENDMSG, fd, uintptr(unsafe.Pointer(&d.header)), unix.MSG_DONTWAIT)
	}
}

// try reports whether it sent b.
func (d *directSender) try(b, control []byte, to *net.UDPAddr) bool {
	ip, port := to.AddrPort().Addr(), networkOrder(uint16(to.Port))
	switch {
	case !ip.IsValid() || to.Zone != "":
		return false
	case d.family == unix.AF_INET6:
		d.to6.Addr, d.to6.Port = ip.As16(), port
		d.header.Name, d.header.Namelen = (*byte)(unsafe.Pointer(&d.to6)), unix.SizeofSockaddrInet6
	case ip.Unmap().Is4():
		d.to4.Addr, d.to4.Port = ip.As4(), port
		d.header.Name, d.header.Namelen = (*byte)(unsafe.Pointer(&d.to4)), unix.SizeofSockaddrInet4
	default:
		return false
	}
	d.data.Base, d.header.Control = unsafe.SliceData(b), unsafe.SliceData(control)
	d.data.SetLen(len(b))
	d.header.SetControllen(len(control))
	return d.raw.Control(d.call) == nil && d.errno == 0
}
