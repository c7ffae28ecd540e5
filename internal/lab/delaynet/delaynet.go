// Package delaynet makes a wide-area network out of loopback, without
// privileges: a UDP relay for each pair of hosts delays, limits, loses or blocks
// what passes through it.
//
// A relay forwards only between its two hosts, which it knows by their source
// addresses, and never reorders. It uses nothing but loopback.
package delaynet

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"
)

const maxHosts = 64 // a socket for each pair

// Link is one direction between two hosts. The zero Link is perfect.
type Link struct {
	Delay          time.Duration // one way
	BytesPerSecond int64         // of UDP payload; 0 is unlimited
	// Queue is the longest wait for bandwidth; a packet that would wait longer
	// is dropped. 0 means twice Delay, and at least 20 ms.
	Queue time.Duration
	Loss  float64 // the chance of losing each packet
	// MaxPacket is the largest UDP payload that passes; 0 is unlimited.
	MaxPacket int
	// Tick, if set, holds each packet until the next multiple of it, and delivers
	// those of one tick together. On a slow link packets otherwise come in ones
	// and twos, which costs the relay and the hosts several times the CPU.
	Tick time.Duration
}

func (l Link) validate() error {
	if l.Delay < 0 || l.BytesPerSecond < 0 || l.Queue < 0 || l.MaxPacket < 0 || l.Tick < 0 || !(l.Loss >= 0 && l.Loss <= 1) {
		return fmt.Errorf("delaynet: link %+v has a negative value, or a loss above 1", l)
	}
	return nil
}

// Uniform gives every direction the same link.
func Uniform(l Link) func(from, to int) Link { return func(int, int) Link { return l } }

// Stats counts the packets of one direction.
type Stats struct{ Forwarded, Dropped uint64 }

// Network is the relays between a set of hosts. It is safe for concurrent use.
type Network struct {
	hosts   []netip.AddrPort
	paths   [][]*path // [from][to]
	sockets []*net.UDPConn
	stopped chan struct{}
	running sync.WaitGroup
	close   func() error
}

// New starts relays between hosts that send from, and listen on, the given
// loopback addresses. The seed decides which packets of a direction are lost.
func New(addresses []string, link func(from, to int) Link, seed uint64) (*Network, error) {
	hosts, err := parseHosts(addresses)
	if err != nil {
		return nil, err
	}
	n := &Network{hosts: hosts, paths: make([][]*path, len(hosts)), stopped: make(chan struct{})}
	n.close = sync.OnceValue(n.shutDown)
	for a := range hosts {
		n.paths[a] = make([]*path, len(hosts))
		for b := range a {
			if err := n.join(a, b, link, seed); err != nil {
				return nil, errors.Join(err, n.Close())
			}
		}
	}
	return n, nil
}

func parseHosts(addresses []string) ([]netip.AddrPort, error) {
	if len(addresses) > maxHosts {
		return nil, fmt.Errorf("delaynet: %d hosts, and the limit is %d", len(addresses), maxHosts)
	}
	hosts := make([]netip.AddrPort, len(addresses))
	for i, address := range addresses {
		host, err := netip.ParseAddrPort(address)
		if err != nil || !host.Addr().IsLoopback() || host.Addr().Is4In6() {
			return nil, fmt.Errorf("delaynet: %q is not a loopback address such as 127.0.0.1:7000", address)
		}
		if i > 0 && host.Addr().Is4() != hosts[0].Addr().Is4() {
			return nil, errors.New("delaynet: the hosts mix IPv4 and IPv6")
		}
		hosts[i] = host
	}
	return hosts, nil
}

func (n *Network) join(a, b int, link func(from, to int) Link, seed uint64) error {
	socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(n.hosts[a].Addr(), 0)))
	if err != nil {
		return fmt.Errorf("delaynet: %w", err)
	}
	n.sockets = append(n.sockets, socket)
	prepare(socket)
	for _, ends := range [][2]int{{a, b}, {b, a}} {
		from, to := ends[0], ends[1]
		p := newPath(socket, n.hosts[to], rand.New(rand.NewPCG(seed, uint64(from*maxHosts+to))))
		n.paths[from][to] = p
		if err := n.SetLink(from, to, link(from, to)); err != nil {
			return err
		}
		n.running.Go(func() { p.deliverAll(n.stopped) })
	}
	out, back := n.paths[a][b], n.paths[b][a]
	n.running.Go(func() { relay(socket, out, back) })
	return nil
}

// Addresses returns the address list that host i must use: its own address, and
// a relay for every other host.
func (n *Network) Addresses(i int) []string {
	addresses := make([]string, len(n.hosts))
	for j, p := range n.paths[i] {
		if j == i {
			addresses[j] = n.hosts[i].String()
		} else {
			addresses[j] = p.socket.LocalAddr().String()
		}
	}
	return addresses
}

// SetLink changes one direction between two different hosts, for packets sent from now on.
func (n *Network) SetLink(from, to int, l Link) error {
	if err := l.validate(); err != nil {
		return err
	}
	p := n.paths[from][to]
	p.mu.Lock()
	defer p.mu.Unlock()
	p.link = l
	return nil
}

// Partition blocks all traffic between the given hosts and the rest, in place of
// any earlier partition. Without hosts it heals the network.
func (n *Network) Partition(hosts ...int) {
	inside := make([]bool, len(n.hosts))
	for _, i := range hosts {
		inside[i] = true
	}
	for from, paths := range n.paths {
		for to, p := range paths {
			if p != nil {
				p.blocked.Store(inside[from] != inside[to])
			}
		}
	}
}

// Stats counts what was sent from one host to another.
func (n *Network) Stats(from, to int) Stats {
	p := n.paths[from][to]
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.stats
}

// Close stops the relays and drops what is in flight.
func (n *Network) Close() error { return n.close() }

func (n *Network) shutDown() (err error) {
	close(n.stopped)
	for _, socket := range n.sockets {
		err = errors.Join(err, socket.Close())
	}
	n.running.Wait()
	return err
}
