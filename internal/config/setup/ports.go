package setup

import (
	"fmt"
	"math/rand/v2"
	"net"

	"github.com/mibft/mib/protocol"
)

// The kernel hands out ports from 32768 up, so only a program that asks for one
// of these by number can take it before a replica does.
const (
	lowestPort    = 10000
	ephemeralPort = 32768
	portAttempts  = 200
)

// FreeBasePort picks at random a base port for n replicas whose UDP, TCP and
// admin ports are all free on loopback just now.
func FreeBasePort(n int) (int, error) {
	if n < 1 || n > protocol.MaxReplicas {
		return 0, fmt.Errorf("n=%d is impossible: a cluster has 1 to %d replicas", n, protocol.MaxReplicas)
	}
	var err error
	for range portAttempts {
		base := lowestPort + rand.IntN(ephemeralPort-lowestPort-adminOffset-n)
		if err = probePorts(base, n); err == nil {
			return base, nil
		}
	}
	return 0, fmt.Errorf("found no free ports for %d replicas: %w", n, err)
}

func probePorts(base, n int) error {
	for port := base; port < base+n; port++ {
		udp, err := net.ListenPacket("udp", endpoint{loopback, port}.String())
		if err != nil {
			return err
		}
		_ = udp.Close()
		for _, port := range []int{port, port + adminOffset} {
			tcp, err := net.Listen("tcp", endpoint{loopback, port}.String())
			if err != nil {
				return err
			}
			_ = tcp.Close()
		}
	}
	return nil
}
