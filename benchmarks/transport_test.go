//go:build unix

package benchmarks

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"net"
	"runtime"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/mibft/mib/internal/lab/delaynet"
	"github.com/mibft/mib/wire"
	"github.com/mibft/mib/wire/quic"
)

// BenchmarkTransportMesh has six replicas exchange frames in rounds, as an epoch
// does. CPU and allocations are those of both ends.
func BenchmarkTransportMesh(b *testing.B) {
	for _, load := range []struct{ size, burst int }{{100, 1}, {100, 100}, {100_000, 1}, {500_000, 1}} {
		b.Run(fmt.Sprintf("%dx%dB", load.burst, load.size), func(b *testing.B) {
			const n = 6
			ends := startTransports(b, n, nil)
			run := func(rounds int) {
				var all sync.WaitGroup
				for _, end := range ends {
					all.Go(func() { end.exchange(b, rounds, load.burst, make([]byte, load.size)) })
				}
				all.Wait()
			}
			run(10)
			measureTransport(b, n*(n-1)*load.burst*load.size, func() { run(b.N) })
		})
	}
}

// BenchmarkTransportStream sends one way as fast as the link allows, after time
// for the congestion window to grow. On a relayed link the CPU includes the relay.
func BenchmarkTransportStream(b *testing.B) {
	const oneWay = 50 * time.Millisecond
	for _, test := range []struct {
		name   string
		link   *delaynet.Link
		warmUp time.Duration
	}{
		{"loopback", nil, 100 * time.Millisecond},
		{"100ms", &delaynet.Link{Delay: oneWay}, 2 * time.Second},
		{"100ms_100Mbit", &delaynet.Link{Delay: oneWay, BytesPerSecond: 100e6 / 8}, 2 * time.Second},
		{"100ms_0.01%loss", &delaynet.Link{Delay: oneWay, Loss: 0.0001}, 2 * time.Second},
		{"100ms_100Mbit_0.1%loss", &delaynet.Link{Delay: oneWay, BytesPerSecond: 100e6 / 8, Loss: 0.001}, 12 * time.Second},
	} {
		b.Run(test.name, func(b *testing.B) {
			const size = 250_000
			ends := startTransports(b, 2, test.link)
			var sender sync.WaitGroup
			sender.Go(func() { ends[0].stream(b, 1, make([]byte, size)) })
			b.Cleanup(sender.Wait)
			for began := time.Now(); time.Since(began) < test.warmUp; {
				ends[1].receive(b)
			}
			target := ends[1].frames[0] + b.N
			measureTransport(b, size, func() {
				for ends[1].frames[0] < target {
					ends[1].receive(b)
				}
			})
		})
	}
}

func measureTransport(b *testing.B, bytesPerOp int, run func()) {
	usage := func() (cpu int64, allocations uint64) {
		var r syscall.Rusage
		if err := syscall.Getrusage(syscall.RUSAGE_SELF, &r); err != nil {
			b.Fatal(err)
		}
		var m runtime.MemStats
		runtime.ReadMemStats(&m)
		return r.Utime.Nano() + r.Stime.Nano(), m.Mallocs
	}
	b.SetBytes(int64(bytesPerOp))
	cpuBefore, allocationsBefore := usage()
	b.ResetTimer()
	run()
	b.StopTimer()
	cpu, allocations := usage()
	total := float64(b.N) * float64(bytesPerOp)
	b.ReportMetric(float64(cpu-cpuBefore)/total, "cpu-ns/B")
	b.ReportMetric(float64(allocations-allocationsBefore)/total*1000, "allocs/kB")
}

// transportEnd is one replica's transport and what it has seen.
type transportEnd struct {
	*quic.Transport
	self     int
	sessions []uint64
	frames   []int // received, by peer
	sent     int   // to each peer
	events   []quic.Event
}

func startTransports(b *testing.B, n int, link *delaynet.Link) []*transportEnd {
	addresses := freeUDPAddresses(b, n)
	view := func(int) []string { return addresses }
	if link != nil {
		network, err := delaynet.New(addresses, delaynet.Uniform(*link), 1)
		if err != nil {
			b.Fatal(err)
		}
		b.Cleanup(func() { _ = network.Close() })
		view = network.Addresses
	}
	key := func(i int) ed25519.PrivateKey {
		return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{byte(i)}, ed25519.SeedSize))
	}
	ends := make([]*transportEnd, n)
	for i := n - 1; i >= 0; i-- { // the later to start dials first
		c := quic.Config{Self: i, Key: key(i), Listen: addresses[i], MaxFrame: [wire.LaneCount]int{1 << 20, 1 << 20, 1 << 20}}
		for j, address := range view(i) {
			c.Peers = append(c.Peers, quic.Peer{Address: address, Key: key(j).Public().(ed25519.PublicKey)})
		}
		transport, err := quic.Listen(c)
		if err != nil {
			b.Fatal(err)
		}
		b.Cleanup(func() { _ = transport.Close() })
		ends[i] = &transportEnd{Transport: transport, self: i, sessions: make([]uint64, n), frames: make([]int, n)}
	}
	for quiet := time.Now(); time.Since(quiet) < settleTime; time.Sleep(10 * time.Millisecond) {
		for _, end := range ends {
			if !end.settled() {
				quiet = time.Now()
			}
		}
	}
	return ends
}

// Two replicas that dial each other at once replace their first connection.
const settleTime = 100 * time.Millisecond

// settled reports whether all links are up, and none has changed since the last call.
func (e *transportEnd) settled() bool {
	e.events = e.Poll(e.events[:0])
	for _, event := range e.events {
		e.sessions[event.Peer] = event.Session
	}
	for peer := range e.sessions {
		if peer != e.self && !e.Stats(peer).Connected {
			return false
		}
	}
	return len(e.events) == 0
}

func freeUDPAddresses(b *testing.B, n int) (addresses []string) {
	for range n {
		conn, err := net.ListenPacket("udp", "127.0.0.1:0")
		if err != nil {
			b.Fatal(err)
		}
		defer func() { _ = conn.Close() }()
		addresses = append(addresses, conn.LocalAddr().String())
	}
	return addresses
}

// receive waits for events, or for the end of the benchmark.
func (e *transportEnd) receive(b *testing.B) {
	select {
	case <-e.Ready():
	case <-b.Context().Done():
	}
	e.events = e.Poll(e.events[:0])
	for _, event := range e.events {
		switch event.Kind {
		case quic.Frame:
			e.frames[event.Peer]++
			event.Frame.Release()
		case quic.Disconnected:
			b.Errorf("the link to replica %d broke: %v", event.Peer, event.Err)
			runtime.Goexit()
		}
	}
}

func (e *transportEnd) exchange(b *testing.B, rounds, burst int, body []byte) {
	for range rounds {
		for peer, session := range e.sessions {
			for i := 0; i < burst && peer != e.self; i++ {
				for !e.Send(peer, session, wire.LaneShards, nil, body) {
					e.receive(b)
				}
			}
		}
		e.Flush()
		e.sent += burst
		for peer := range e.frames {
			for peer != e.self && e.frames[peer] < e.sent {
				e.receive(b)
			}
		}
	}
}

func (e *transportEnd) stream(b *testing.B, peer int, body []byte) {
	for b.Context().Err() == nil {
		if !e.Send(peer, e.sessions[peer], wire.LaneShards, nil, body) {
			e.receive(b)
		}
	}
}
