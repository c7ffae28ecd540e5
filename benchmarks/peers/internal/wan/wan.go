// Package wan puts every system on the same long links, and lets the same fault
// befall its first node. UDP goes through delaynet, and TCP through relays that
// delay bytes alike. All of it is on loopback.
package wan

import (
	"errors"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/lab/delaynet"
)

const (
	// RoundTrip is that of every link. None is limited in bandwidth or loses anything.
	RoundTrip = 100 * time.Millisecond
	// Timeout is how long the peers wait for a leader: CometBFT's default
	// timeout_propose, which SmartBFT is given as its heartbeat timeout.
	Timeout = 3 * time.Second
	// Slowness is added to all that a slowed node sends. It stays under Timeout.
	Slowness = 2400 * time.Millisecond
	// Victim is the node that a fault befalls: SmartBFT's leader. The others' clients avoid it.
	Victim = 0
)

// Fault is what befalls the victim.
type Fault string

// The faults.
const (
	None  Fault = "none"
	Crash Fault = "crash" // it falls silent, as when it loses power
	Slow  Fault = "slow"
)

// Network is the links of one cluster. The zero value has no fault.
type Network struct {
	mu    sync.Mutex
	fault Fault
	udp   *delaynet.Network // nil until a MiB cluster has its ports
	size  int
}

// Set starts a fault, or with None ends it.
func (n *Network) Set(fault Fault) (err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.fault = fault
	for other := Victim + 1; other < n.size; other++ {
		err = errors.Join(err, n.udp.SetLink(Victim, other, fault.link(Victim, other)), n.udp.SetLink(other, Victim, fault.link(other, Victim)))
	}
	return err
}

func (f Fault) link(from, to int) delaynet.Link {
	l := delaynet.Link{Delay: RoundTrip / 2}
	switch {
	case f == Crash && (from == Victim || to == Victim):
		l.Loss = 1
	case f == Slow && from == Victim:
		l.Delay += Slowness
	}
	return l
}

// Reroute gives a MiB replica a cluster.toml in which its peers are relays.
func (n *Network) Reroute(replica int, dir string) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	path := filepath.Join(dir, config.ClusterFile)
	cluster, err := config.LoadCluster(path)
	if err != nil {
		return err
	}
	if n.udp == nil {
		addresses := make([]string, cluster.N)
		for i, member := range cluster.Members {
			addresses[i] = member.Address
		}
		if n.udp, err = delaynet.New(addresses, n.fault.link, 1); err != nil {
			return err
		}
		n.size = cluster.N
	}
	for i, address := range n.udp.Addresses(replica) {
		cluster.Members[i].Address = address
	}
	return os.WriteFile(path, cluster.TOML(), 0o644)
}

// Close ends the relays of Reroute. Those of Route end with their connections.
func (n *Network) Close() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.size = 0; n.udp == nil {
		return nil
	}
	return n.udp.Close()
}
