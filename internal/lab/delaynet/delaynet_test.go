package delaynet

import (
	"bytes"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"
)

type fixture struct {
	*Network
	t     *testing.T
	hosts []*net.UDPConn
}

func start(t *testing.T, count int, l Link) fixture {
	t.Helper()
	f := fixture{t: t}
	var addresses []string
	for range count {
		conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = conn.Close() })
		f.hosts, addresses = append(f.hosts, conn), append(addresses, conn.LocalAddr().String())
	}
	var err error
	if f.Network, err = New(addresses, Uniform(l), 1); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = f.Close() })
	return f
}

func (f fixture) send(from int, to, text string) {
	f.t.Helper()
	if _, err := f.hosts[from].WriteToUDPAddrPort([]byte(text), netip.MustParseAddrPort(to)); err != nil {
		f.t.Fatal(err)
	}
}

func (f fixture) expect(at, from int, text string) {
	f.t.Helper()
	data := make([]byte, 100)
	_ = f.hosts[at].SetReadDeadline(time.Now().Add(time.Minute))
	n, source, err := f.hosts[at].ReadFromUDPAddrPort(data)
	if err != nil || string(data[:n]) != text || source.String() != f.Addresses(at)[from] {
		f.t.Fatalf("got %q from %v (%v), want %q from host %d", data[:n], source, err, text, from)
	}
}

func TestDelaysBothWaysAndIgnoresOthers(t *testing.T) {
	const delay = 30 * time.Millisecond
	f := start(t, 3, Link{Delay: delay})
	began := time.Now()
	f.send(2, f.Addresses(0)[1], "not its relay")
	f.send(0, f.Addresses(0)[1], "ping")
	f.expect(1, 0, "ping")
	f.send(1, f.Addresses(1)[0], "pong")
	f.expect(0, 1, "pong")
	if took := time.Since(began); took < 2*delay {
		t.Errorf("the round trip took %v", took)
	}
}

func TestPartition(t *testing.T) {
	f := start(t, 3, Link{})
	f.Partition(0)
	f.send(0, f.Addresses(0)[1], "blocked")
	for deadline := time.Now().Add(time.Minute); f.Stats(0, 1).Dropped == 0; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("nothing was dropped")
		}
	}
	f.send(2, f.Addresses(2)[1], "same side")
	f.expect(1, 2, "same side")
	f.Partition()
	f.send(0, f.Addresses(0)[1], "healed")
	f.expect(1, 0, "healed")
}

// survivors admits 250 packets of 100 equal bytes at one instant, in trains of
// the given length, and returns which arrive, and when the last does.
func survivors(t *testing.T, l Link, seed uint64, trainLength int) (numbers []byte, last time.Duration) {
	t.Helper()
	p := newPath(nil, netip.AddrPort{}, rand.New(rand.NewPCG(seed, 0)))
	p.link = l
	var all []byte
	for i := range 250 {
		all = append(all, bytes.Repeat([]byte{byte(i)}, 100)...)
	}
	now := time.Now()
	for data := range slices.Chunk(all, 100*trainLength) {
		p.admit(data, 100, now)
	}
	for _, train := range p.flying {
		for packet := range slices.Chunk(train.data.B, train.packetSize) {
			if bytes.Count(packet, packet[:1]) != 100 {
				t.Fatalf("a packet was cut: %v", packet)
			}
			numbers = append(numbers, packet[0])
		}
		last = train.due.Sub(now)
	}
	if want := (Stats{uint64(len(numbers)), uint64(250 - len(numbers))}); p.stats != want || !slices.IsSorted(numbers) {
		t.Fatalf("stats are %+v for the packets %v", p.stats, numbers)
	}
	return numbers, last
}

func TestLossFollowsTheSeedAndNotTheTrains(t *testing.T) {
	single, _ := survivors(t, Link{Loss: 0.2}, 1, 1)
	trains, _ := survivors(t, Link{Loss: 0.2}, 1, 14)
	other, _ := survivors(t, Link{Loss: 0.2}, 2, 14)
	if len(single) < 180 || len(single) > 220 || !slices.Equal(single, trains) || slices.Equal(trains, other) {
		t.Errorf("survivors:\n%v\n%v\n%v", single, trains, other)
	}
}

func TestBandwidthQueuesThenDrops(t *testing.T) {
	// A packet takes 1 ms, and 100 may wait behind the first.
	numbers, last := survivors(t, Link{Delay: 50 * time.Millisecond, BytesPerSecond: 100_000}, 1, 14)
	if len(numbers) != 101 || last != 151*time.Millisecond {
		t.Errorf("%d packets arrive, the last after %v", len(numbers), last)
	}
}

func TestTicksJoinPacketsAndChangeNone(t *testing.T) {
	const tick, delay = 5 * time.Millisecond, 50 * time.Millisecond
	p := newPath(nil, netip.AddrPort{}, nil)
	p.link = Link{Delay: delay, Tick: tick}
	random := rand.New(rand.NewPCG(1, 0))
	var sent [][]byte
	sentAt := func(packet int) time.Time { return firstTick.Add(time.Duration(packet) * tick / 100) }
	for i := range 1000 {
		size := 100
		if random.IntN(50) == 0 {
			size = 1 + random.IntN(200)
		}
		sent = append(sent, bytes.Repeat([]byte{byte(i)}, size))
		p.admit(sent[i], size, sentAt(i))
	}
	var got [][]byte
	for _, train := range p.flying {
		if len(train.data.B) > maxTrainPackets*train.packetSize {
			t.Errorf("a train of %d bytes in packets of %d", len(train.data.B), train.packetSize)
		}
		for packet := range slices.Chunk(train.data.B, train.packetSize) {
			if took := train.due.Sub(sentAt(len(got))); took < delay || took > delay+tick {
				t.Fatalf("packet %d takes %v", len(got), took)
			}
			got = append(got, packet)
		}
	}
	if !slices.EqualFunc(got, sent, bytes.Equal) || len(p.flying) > len(sent)/10 {
		t.Errorf("%d packets became %d in %d trains", len(sent), len(got), len(p.flying))
	}
}

func TestBadArguments(t *testing.T) {
	for _, addresses := range [][]string{{"192.0.2.1:1"}, {"localhost:1"}, {"127.0.0.1:1", "[::1]:1"}, make([]string, maxHosts+1)} {
		if _, err := parseHosts(addresses); err == nil {
			t.Errorf("%q was accepted", addresses)
		}
	}
	f := start(t, 2, Link{})
	for _, l := range []Link{{Delay: -1}, {Loss: 2}, {BytesPerSecond: -1}, {Queue: -1}, {Tick: -1}} {
		if f.SetLink(0, 1, l) == nil {
			t.Errorf("%+v was accepted", l)
		}
	}
}
