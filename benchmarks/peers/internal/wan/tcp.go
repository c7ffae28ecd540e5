package wan

import (
	"bytes"
	"net"
	"time"
)

const (
	chunkBytes     = 64 << 10
	chunksInFlight = 4096 // of one direction
)

// Route returns the address at which one node is to make its one TCP connection
// to another, which listens at address. A nil Network leaves the address as it is.
//
// The relay ends TCP on both sides, so no congestion window has to open across
// the delay. That favours the systems that use it over QUIC through delaynet.
func (n *Network) Route(from, to int, address string) (string, error) {
	if n == nil {
		return address, nil
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	go func() {
		caller, err := listener.Accept()
		_ = listener.Close()
		if err != nil {
			return
		}
		called, err := net.Dial("tcp", address)
		if err != nil {
			_ = caller.Close() // which is how the caller learns of it
			return
		}
		go n.carry(caller, called, from, to)
		n.carry(called, caller, to, from)
	}()
	return listener.Addr().String(), nil
}

type chunk struct {
	data []byte
	due  time.Time
}

// carry delays one direction. A stream that has lost a byte stays silent for good.
func (n *Network) carry(in, out net.Conn, from, to int) {
	flying := make(chan chunk, chunksInFlight)
	defer close(flying)
	go func() {
		defer func() { _ = out.Close() }()
		for c := range flying {
			time.Sleep(time.Until(c.due))
			_, _ = out.Write(c.data) // the other direction's read meets the same failure
		}
	}()
	buffer, broken := make([]byte, chunkBytes), false
	for {
		size, err := in.Read(buffer)
		if err != nil {
			return
		}
		n.mu.Lock()
		link := n.fault.link(from, to)
		n.mu.Unlock()
		if broken = broken || link.Loss > 0; !broken {
			flying <- chunk{bytes.Clone(buffer[:size]), time.Now().Add(link.Delay)}
		}
	}
}
