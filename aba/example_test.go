package aba_test

import (
	"crypto/rand"
	"fmt"
	"log"

	"github.com/mibft/mib/aba"
	"github.com/mibft/mib/crypto/coin"
	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

const n, f, epoch, proposer = 6, 1, 1, 0

// packet is a message on its way. The network must tell each receiver truly who
// the sender is.
type packet struct {
	from, to int
	message  wire.Message
}

// replica joins an agreement to a threshold coin and to the network.
type replica struct {
	self      int
	network   *[]packet
	agreement aba.Instance
	step      aba.Step
	coins     *coin.Scheme
	tosses    map[uint32]*coin.Toss
	released  map[uint32]bool // the rounds whose share has been sent
}

func (r *replica) send(m wire.Message, to protocol.Set) {
	for peer := range n {
		if peer != r.self && to.Has(peer) {
			*r.network = append(*r.network, packet{r.self, peer, m})
		}
	}
}

func (r *replica) receive(from int, m *wire.Message) {
	if m.Kind != wire.KindCoinShare {
		r.agreement.Handle(from, m, &r.step)
	} else if r.agreement.Admit(from, m.Round, &r.step) && r.toss(m.Round).Add(from, m.Body) {
		r.offerCoin(m.Round)
	}
	r.act()
}

// act does what the step asks for. A replica that may restart would first sync
// the messages that are marked as a Promise. One whose peers can fall rounds
// behind would also keep what it sends, to serve step.Resend.
func (r *replica) act() {
	for i := 0; i < len(r.step.Toss); i++ { // a coin may lead to the next toss
		round := r.step.Toss[i]
		share := wire.Message{Kind: wire.KindCoinShare, Epoch: epoch, Proposer: proposer, Round: round, Body: r.toss(round).Share()}
		r.send(share, protocol.Everyone(n))
		r.released[round] = true
		r.offerCoin(round)
	}
	for _, out := range r.step.Send {
		r.send(out.Message, out.To)
	}
	r.step.Reset()
}

func (r *replica) toss(round uint32) *coin.Toss {
	if r.tosses[round] == nil {
		toss, err := r.coins.Toss(fmt.Appendf(nil, "epoch %d, proposer %d, round %d", epoch, proposer, round))
		if err != nil {
			log.Fatal(err)
		}
		r.tosses[round] = toss
	}
	return r.tosses[round]
}

func (r *replica) offerCoin(round uint32) {
	heads, known := r.toss(round).Value()
	if !known || !r.released[round] || !r.agreement.NeedsCoin(round) {
		return
	}
	var value uint8
	if heads {
		value = 1
	}
	r.agreement.Coin(round, value, &r.step)
}

// Six replicas are evenly split, so one step cannot decide and they need the coin.
func Example() {
	spec, err := protocol.Lookup("mib5")
	if err != nil {
		log.Fatal(err)
	}
	public, secrets, err := keys.Deal(n, f, rand.Reader)
	if err != nil {
		log.Fatal(err)
	}
	var network []packet
	replicas := make([]*replica, n)
	for i := range replicas {
		coins, err := coin.New(public, secrets[i], rand.Reader)
		if err != nil {
			log.Fatal(err)
		}
		r := &replica{
			self: i, network: &network, agreement: aba.New(spec.Quorum(n, f), spec.OneStep, epoch, proposer, i),
			coins: coins, tosses: map[uint32]*coin.Toss{}, released: map[uint32]bool{},
		}
		r.agreement.Input(uint8(i%2), &r.step)
		r.act()
		replicas[i] = r
	}

	for ; len(network) > 0; network = network[1:] {
		p := network[0]
		replicas[p.to].receive(p.from, &p.message)
	}

	first, _ := replicas[0].agreement.Decision()
	for i, r := range replicas {
		value, decided := r.agreement.Decision()
		fmt.Printf("replica %d: agrees %v, halted %v\n", i, decided && value == first, r.agreement.Halted())
	}
	// Output:
	// replica 0: agrees true, halted true
	// replica 1: agrees true, halted true
	// replica 2: agrees true, halted true
	// replica 3: agrees true, halted true
	// replica 4: agrees true, halted true
	// replica 5: agrees true, halted true
}
