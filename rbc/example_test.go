package rbc_test

import (
	"fmt"
	"log"

	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/rbc"
	"github.com/mibft/mib/wire"
)

// Six replicas broadcast one value. A queue stands in for the network, which
// must tell each receiver truly who the sender is.
func Example() {
	const n, f, epoch, proposer = 6, 1, 1, 0
	value := []byte("pay Bob 5")

	spec, err := protocol.Lookup("mib5")
	if err != nil {
		log.Fatal(err)
	}
	code, err := rbc.NewCode(spec.Broadcast, spec.Quorum(n, f), len(value))
	if err != nil {
		log.Fatal(err)
	}
	replicas := make([]rbc.Instance, n)
	for i := range replicas {
		replicas[i] = rbc.New(code, epoch, proposer, i)
	}

	type packet struct {
		from, to int
		bytes    []byte
	}
	var network []packet
	var step rbc.Step
	// act does what a replica's step asks for. One that may restart would first
	// sync the messages that are marked as a Promise.
	act := func(self int) {
		for i := 0; i < len(step.Decode); i++ { // Decoded may add more
			step.Decode[i].Run()
			replicas[self].Decoded(step.Decode[i], &step)
		}
		for _, out := range step.Send {
			for to := range n {
				if to != self && out.To.Has(to) {
					network = append(network, packet{self, to, out.Append(nil)})
				}
			}
		}
		if step.Delivered {
			fmt.Printf("replica %d delivers %q\n", self, replicas[self].Value())
		}
		step.Reset()
	}

	word := code.NewCodeword(len(value))
	copy(word.Value(), value)
	if err := code.Encode(word); err != nil {
		log.Fatal(err)
	}
	replicas[proposer].Propose(word, &step)
	act(proposer)

	for ; len(network) > 0; network = network[1:] {
		p := network[0]
		var m wire.Message
		if _, err := m.Decode(p.bytes); err != nil {
			log.Fatal(err)
		}
		replicas[p.to].Handle(p.from, &m, nil, &step)
		act(p.to)
	}
	for i := range replicas {
		replicas[i].Close()
	}
	// Unordered output:
	// replica 0 delivers "pay Bob 5"
	// replica 1 delivers "pay Bob 5"
	// replica 2 delivers "pay Bob 5"
	// replica 3 delivers "pay Bob 5"
	// replica 4 delivers "pay Bob 5"
	// replica 5 delivers "pay Bob 5"
}
