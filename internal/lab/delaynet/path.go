package delaynet

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mibft/mib/wire"
)

const (
	maxBytesInFlight = 64 << 20 // of one direction
	minQueue         = 20 * time.Millisecond
	// A train is cut where its packets' times would differ by more than this.
	timeGrain = time.Millisecond
	// Within the kernel's limits for one write.
	maxTrainBytes, maxTrainPackets = 60 << 10, 64
)

// train is packets back to back, all but the last of packetSize. Moving whole
// trains is what makes the relay cheap.
type train struct {
	data       *wire.Buffer
	packetSize int
	due        time.Time
}

// extend appends packets that are due with the train, if it stays a train.
func (t *train) extend(data []byte, size int, due time.Time) bool {
	total := len(t.data.B) + len(data)
	alike := size == t.packetSize || len(data) <= min(size, t.packetSize)
	if !due.Equal(t.due) || !alike || len(t.data.B)%t.packetSize != 0 || total > min(maxTrainBytes, maxTrainPackets*t.packetSize) {
		return false
	}
	shorter := t.data
	t.data = wire.CopyBuffer(shorter.B, data)
	shorter.Release()
	return true
}

// firstTick is common to all paths, so that they wake together.
var firstTick = time.Now()

// path is one direction of a relay.
type path struct {
	socket  *net.UDPConn
	to      netip.AddrPort
	blocked atomic.Bool
	wake    chan struct{}

	mu        sync.Mutex
	link      Link
	random    *rand.Rand
	busyUntil time.Time // when the bandwidth is free again
	flying    []train
	bytes     int
	stats     Stats
}

func newPath(socket *net.UDPConn, to netip.AddrPort, random *rand.Rand) *path {
	return &path{socket: socket, to: to, random: random, wake: make(chan struct{}, 1)}
}

// relay feeds the two directions of a socket until it is closed.
func relay(socket *net.UDPConn, out, back *path) {
	data, control := make([]byte, 1<<16), make([]byte, 64)
	for {
		n, controlSize, _, from, err := socket.ReadMsgUDPAddrPort(data, control)
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
		case from == back.to:
			out.admit(data[:n], packetSize(control[:controlSize], n), time.Now())
		case from == out.to:
			back.admit(data[:n], packetSize(control[:controlSize], n), time.Now())
		}
	}
}

// admit decides the fate of each packet, and queues the runs of survivors.
func (p *path) admit(data []byte, size int, now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	start := 0
	var first, last time.Time
	for at := 0; at < len(data); at += size {
		end := min(at+size, len(data))
		due, passes := p.schedule(end-at, now)
		if !passes || due.Sub(first) > timeGrain {
			p.enqueue(data[start:at], size, last)
			start, first = at, due
		}
		if !passes {
			start = end
		}
		last = due
	}
	p.enqueue(data[start:], size, last)
}

// schedule returns when a packet arrives, if it does.
func (p *path) schedule(size int, now time.Time) (due time.Time, passes bool) {
	l := p.link
	lost := l.Loss > 0 && p.random.Float64() < l.Loss
	overflows := p.busyUntil.Sub(now) > cmp.Or(l.Queue, max(2*l.Delay, minQueue))
	tooLarge := l.MaxPacket > 0 && size > l.MaxPacket
	if lost || overflows || tooLarge || p.blocked.Load() || p.bytes >= maxBytesInFlight {
		p.stats.Dropped++
		return time.Time{}, false
	}
	if p.busyUntil.Before(now) {
		p.busyUntil = now
	}
	if l.BytesPerSecond > 0 {
		p.busyUntil = p.busyUntil.Add(time.Duration(int64(size) * int64(time.Second) / l.BytesPerSecond))
	}
	p.stats.Forwarded++
	due = p.busyUntil.Add(l.Delay)
	if l.Tick > 0 {
		due = firstTick.Add(due.Sub(firstTick).Truncate(l.Tick) + l.Tick)
	}
	return due, true
}

func (p *path) enqueue(data []byte, size int, due time.Time) {
	if len(data) == 0 {
		return
	}
	if n := len(p.flying); n > 0 {
		last := &p.flying[n-1]
		if before := cap(last.data.B); last.extend(data, size, due) {
			p.bytes += cap(last.data.B) - before
			return
		}
	}
	t := train{wire.CopyBuffer(data), size, due}
	p.flying = append(p.flying, t)
	p.bytes += cap(t.data.B)
	if len(p.flying) == 1 {
		select {
		case p.wake <- struct{}{}:
		default:
		}
	}
}

func (p *path) dequeue() (t train, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.flying) == 0 {
		return train{}, false
	}
	t, p.flying[0] = p.flying[0], train{}
	p.flying = p.flying[1:]
	p.bytes -= cap(t.data.B)
	return t, true
}

func (p *path) deliverAll(stopped <-chan struct{}) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	out := newTrainWriter(p.socket)
	for {
		t, ok := p.dequeue()
		if !ok {
			select {
			case <-p.wake:
				continue
			case <-stopped:
				return
			}
		}
		if wait := time.Until(t.due); wait > 0 {
			timer.Reset(wait)
			select {
			case <-timer.C:
			case <-stopped:
				return
			}
		}
		_ = out.write(t.data.B, t.packetSize, p.to) // to the hosts, a failure is one more loss
		t.data.Release()
	}
}
