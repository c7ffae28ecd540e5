package quic

import (
	"bytes"
	"encoding/binary"
	"log/slog"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/mibft/mib/wire"
)

func testSocket(t *testing.T, address string) *fastSocket {
	t.Helper()
	socket, err := openSocket(address, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Skip(err)
	}
	t.Cleanup(func() { _ = socket.Close() })
	_ = socket.SetReadDeadline(time.Now().Add(patience))
	return socket.(*fastSocket)
}

func segmentControl(size int) []byte {
	control := make([]byte, unix.CmsgSpace(2))
	header := (*unix.Cmsghdr)(unsafe.Pointer(&control[0]))
	header.Level, header.Type = unix.IPPROTO_UDP, unix.UDP_SEGMENT
	header.SetLen(unix.CmsgLen(2))
	binary.NativeEndian.PutUint16(control[unix.CmsgLen(0):], uint16(size))
	return control
}

func expectPackets(t *testing.T, s *fastSocket, from net.Addr, want [][]byte) {
	t.Helper()
	messages := make([]ipv4.Message, 8)
	for i := range messages {
		messages[i] = ipv4.Message{Buffers: [][]byte{make([]byte, 1452)}, OOB: make([]byte, controlSize)}
	}
	for len(want) > 0 {
		n, err := s.ReadBatch(messages, 0)
		if err != nil || n > len(want) {
			t.Fatalf("read %d packets with %d due: %v", n, len(want), err)
		}
		for _, m := range messages[:n] {
			// Loopback may reorder when the sender changes processors.
			i := slices.IndexFunc(want, func(p []byte) bool { return bytes.Equal(p, m.Buffers[0][:m.N]) })
			if i < 0 || m.Addr.String() != from.String() {
				t.Fatalf("a packet of %d bytes from %v was not sent", m.N, m.Addr)
			}
			want = slices.Delete(want, i, i+1)
		}
	}
}

// QUIC would hide a mangled packet by sending it again.
func TestTrainsKeepTheirPacketsAndDestinations(t *testing.T) {
	for _, address := range []string{"127.0.0.1:0", "[::1]:0"} {
		t.Run(address, func(t *testing.T) {
			source := rand.NewChaCha8([32]byte{2})
			random := rand.New(source)
			sender := testSocket(t, address)
			receivers := []*fastSocket{testSocket(t, address), testSocket(t, address)}
			for range 60 {
				var want [2][][]byte
				for range 5 {
					to, size := random.IntN(5)/4, 1200+200*(random.IntN(5)/4)
					train := make([]byte, 14*size-random.IntN(5)/4*random.IntN(14*size>>random.IntN(8)))
					_, _ = source.Read(train)
					if _, _, err := sender.WriteMsgUDP(train, segmentControl(size), receivers[to].LocalAddr().(*net.UDPAddr)); err != nil {
						t.Fatal(err)
					}
					want[to] = slices.AppendSeq(want[to], slices.Chunk(train, size))
				}
				for i, receiver := range receivers {
					expectPackets(t, receiver, sender.LocalAddr(), want[i])
				}
			}
		})
	}
}

func TestRefusedGSOReachesTheLibrary(t *testing.T) {
	sender, to := testSocket(t, "127.0.0.1:0"), testSocket(t, "127.0.0.1:0").LocalAddr().(*net.UDPAddr)
	// Without checksums the kernel refuses GSO, as it does for some devices.
	if err := sender.in.raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_NO_CHECK, 1) }); err != nil {
		t.Fatal(err)
	}
	await(t, "the error", func() bool {
		_, _, err := sender.WriteMsgUDP(make([]byte, 14*1200), segmentControl(1200), to)
		return err != nil
	})
	for range writesAfterRefusal {
		_ = sender.out.write(nil, nil, &net.UDPAddr{IP: to.IP}) // port 0 fails at once
	}
	if sender.out.unjoined != 0 {
		t.Error("trains are never joined again")
	}
}

// With asymmetric routes, an answer must leave by another interface than its
// question came in by, and still come from the address that was called.
func TestAnswersKeepTheAddressAndFollowTheRoutes(t *testing.T) {
	configs := clusterOn(t, "127.0.0.2", 2)
	release(configs[0].Listen)
	configs[0].Listen = strings.TrimPrefix(configs[0].Listen, "127.0.0.2")
	socket, err := openSocket(configs[0].Listen, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	host := &twoHomedSocket{fastSocket: socket.(*fastSocket)}
	configs[0].Peers[1].Address = freeAddress(t, "127.0.0.1") // so that it only answers
	transport, err := start(configs[0].withDefaults(), host)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = transport.Close() })
	caller := startNode(t, configs[1])
	await(t, "the link", func() bool { return caller.session[0] != 0 || host.misrouted.Load() }, caller)
	if host.misrouted.Load() {
		t.Error("an answer was tied to an interface, or came from another address")
	}
}

// twoHomedSocket drops the answers that such a host could not deliver.
type twoHomedSocket struct {
	*fastSocket
	misrouted atomic.Bool
}

func (s *twoHomedSocket) WriteMsgUDP(b, control []byte, to *net.UDPAddr) (n, controlSize int, err error) {
	var route ipv4.ControlMessage
	if answer := to.IP.Equal(net.IPv4(127, 0, 0, 2)); answer {
		// ipv4 does not parse the field that holds a source address.
		if route.Parse(control) != nil || route.IfIndex != 0 || !bytes.Contains(control, []byte{127, 0, 0, 2}) {
			s.misrouted.Store(true)
			return len(b), len(control), nil
		}
	}
	return s.fastSocket.WriteMsgUDP(b, control, to)
}

func TestWrappedSocketKeepsGSO(t *testing.T) {
	nodes := linked(t, cluster(t, 2))
	exchange(t, nodes[0], nodes[1], wire.LaneShards, string(make([]byte, 500_000)))
	if !nodes[0].peers[1].session.Load().conn.ConnectionState().GSO {
		t.Error("GSO is off")
	}
}
