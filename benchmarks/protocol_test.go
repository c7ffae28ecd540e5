package benchmarks

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/mibft/mib/aba"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/internal/core/window"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/rbc"
	"github.com/mibft/mib/wire"
)

// One proposal of 250-byte transactions, at the paper's b=5000.
const (
	proposalTxs   = 5000
	proposalBytes = proposalTxs * (4 + 250)
)

// BenchmarkCodec measures one message.
func BenchmarkCodec(b *testing.B) {
	for _, m := range []wire.Message{
		{Kind: wire.KindVote, Epoch: 1 << 20, Proposer: 3, Value: 1},
		{Kind: wire.KindWitness, Epoch: 1 << 20, Proof: make([]byte, 4*wire.RootSize), Body: make([]byte, proposalBytes/4)},
	} {
		frame := m.Append(nil)
		b.Run(m.Kind.String()+"/encode", func(b *testing.B) {
			head := make([]byte, 0, wire.MaxHeadSize)
			for b.Loop() {
				head = m.AppendHead(head[:0])
			}
		})
		b.Run(m.Kind.String()+"/decode", func(b *testing.B) {
			var got wire.Message
			for b.Loop() {
				if _, err := got.Decode(frame); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

// forProtocols runs at the smallest n that all the named protocols allow, and at 16.
func forProtocols(b *testing.B, names []string, smallest int, run func(*testing.B, protocol.Spec, protocol.Quorum)) {
	for _, n := range []int{smallest, 16} {
		for _, name := range names {
			b.Run(fmt.Sprintf("%s/n=%d", name, n), func(b *testing.B) {
				spec, err := protocol.Lookup(name)
				if err != nil {
					b.Fatal(err)
				}
				f, err := spec.Faults(n, 0)
				if err != nil {
					b.Fatal(err)
				}
				run(b, spec, spec.Quorum(n, f))
			})
		}
	}
}

// broadcaster runs the broadcasts of replica 0.
type broadcaster struct {
	b     *testing.B
	q     protocol.Quorum
	code  *rbc.Code
	value []byte
}

func newBroadcaster(b *testing.B, spec protocol.Spec, q protocol.Quorum) *broadcaster {
	code, err := rbc.NewCode(spec.Broadcast, q, proposalBytes)
	if err != nil {
		b.Fatal(err)
	}
	value := make([]byte, proposalBytes)
	_, _ = rand.NewChaCha8([32]byte{}).Read(value) // never fails
	b.SetBytes(proposalBytes)
	return &broadcaster{b: b, q: q, code: code, value: value}
}

func (c *broadcaster) encode() *rbc.Codeword {
	word := c.code.NewCodeword(len(c.value))
	copy(word.Value(), c.value)
	if err := c.code.Encode(word); err != nil {
		c.b.Fatal(err)
	}
	return word
}

func runDecodings(instance *rbc.Instance, step *rbc.Step) {
	for i := 0; i < len(step.Decode); i++ {
		step.Decode[i].Run()
		instance.Decoded(step.Decode[i], step)
	}
}

// BenchmarkErasureEncode measures coding a proposal and building its tree.
func BenchmarkErasureEncode(b *testing.B) {
	forProtocols(b, []string{"beat", "mib5"}, 6, func(b *testing.B, spec protocol.Spec, q protocol.Quorum) {
		c := newBroadcaster(b, spec, q)
		for b.Loop() {
			c.encode().Release()
		}
	})
}

// BenchmarkErasureDecode measures checking the shards of a proposal, rebuilding
// it and encoding it again, when the first f+1 shards are missing.
func BenchmarkErasureDecode(b *testing.B) {
	forProtocols(b, []string{"mib5"}, 6, func(b *testing.B, spec protocol.Spec, q protocol.Quorum) {
		c := newBroadcaster(b, spec, q)
		word := c.encode()
		defer word.Release()
		var step rbc.Step
		for b.Loop() {
			instance := rbc.New(c.code, 1, 0, 1)
			for from := q.M - 1; from > q.F; from-- {
				m := wire.Message{Kind: wire.KindWitness}
				m.Proof, m.Body = word.Shard(from)
				instance.Handle(from, &m, nil, &step)
			}
			if runDecodings(&instance, &step); !instance.Delivered() {
				b.Fatal("not delivered")
			}
			step.Reset()
			instance.Close()
		}
	})
}

// sentBy is a message in a queue that stands for the network.
type sentBy struct {
	from int
	wire.Outgoing
}

func enqueue(queue []sentBy, from int, sent []wire.Outgoing) []sentBy {
	for _, out := range sent {
		queue = append(queue, sentBy{from, out})
	}
	return queue
}

// broadcast returns the bytes of proofs and shards that went between replicas.
func (c *broadcaster) broadcast() (traffic int) {
	instances := make([]rbc.Instance, c.q.N)
	for i := range instances {
		instances[i] = rbc.New(c.code, 1, 0, i)
	}
	var step rbc.Step
	instances[0].Propose(c.encode(), &step)
	for queue := enqueue(nil, 0, step.Send); len(queue) > 0; queue = queue[1:] {
		m := &queue[0]
		for to := range instances {
			if to != m.from && m.To.Has(to) {
				step.Reset()
				instances[to].Handle(m.from, &m.Message, nil, &step)
				runDecodings(&instances[to], &step)
				queue, traffic = enqueue(queue, to, step.Send), traffic+len(m.Proof)+len(m.Body)
			}
		}
	}
	for i := range instances {
		if !instances[i].Delivered() {
			c.b.Fatalf("replica %d has not delivered", i)
		}
		instances[i].Close()
	}
	return traffic
}

// BenchmarkBroadcast measures the work of all replicas on one proposal. Its
// traffic is in proposals received per replica.
func BenchmarkBroadcast(b *testing.B) {
	forProtocols(b, []string{"beat", "mib5", "mib5b", "mib7"}, 8, func(b *testing.B, spec protocol.Spec, q protocol.Quorum) {
		c, traffic := newBroadcaster(b, spec, q), 0
		for b.Loop() {
			traffic = c.broadcast()
		}
		b.ReportMetric(float64(traffic)/float64(q.N*proposalBytes), "traffic")
	})
}

// agree runs one agreement in which the first few replicas put in 0.
func agree(b *testing.B, q protocol.Quorum, oneStep bool, zeros int, seed uint64) (messages, tosses int) {
	instances := make([]aba.Instance, q.N)
	var queue []sentBy
	var step aba.Step
	act := func(self int) {
		for i := 0; i < len(step.Toss); i++ {
			round := step.Toss[i]
			instances[self].Coin(round, uint8(rand.NewPCG(seed, uint64(round)).Uint64()&1), &step)
		}
		queue, tosses = enqueue(queue, self, step.Send), tosses+len(step.Toss)
		step.Reset()
	}
	for i := range instances {
		instances[i] = aba.New(q, oneStep, 1, 0, i)
		input := uint8(1)
		if i < zeros {
			input = 0
		}
		instances[i].Input(input, &step)
		act(i)
	}
	for ; len(queue) > 0; queue = queue[1:] {
		for to := range instances {
			if m := &queue[0]; to != m.from {
				instances[to].Handle(m.from, &m.Message, &step)
				act(to)
				messages++
			}
		}
	}
	for i := range instances {
		if _, decided := instances[i].Decision(); !decided {
			b.Fatalf("replica %d has not decided", i)
		}
	}
	return messages, tosses
}

// BenchmarkAgreement measures the state machines of all replicas in one
// agreement. Coins are only counted here; BenchmarkCryptoCoin gives their cost.
func BenchmarkAgreement(b *testing.B) {
	for halves, name := range []string{"unanimous", "split"} {
		b.Run(name, func(b *testing.B) {
			forProtocols(b, []string{"beat", "mib5"}, 6, func(b *testing.B, spec protocol.Spec, q protocol.Quorum) {
				var messages, tosses int
				for seed := uint64(0); b.Loop(); seed++ {
					m, t := agree(b, q, spec.OneStep, halves*q.N/2, seed)
					messages, tosses = messages+m, tosses+t
				}
				b.ReportMetric(float64(messages)/float64(b.N), "msgs/op")
				b.ReportMetric(float64(tosses)/float64(b.N*q.N), "coins/op")
			})
		})
	}
}

// BenchmarkMempool takes a ticket through admission, proposal and commit, with
// the duplicate window's share of each.
func BenchmarkMempool(b *testing.B) {
	const windowSize = 4 << 20
	committed, err := window.New(windowSize, 1)
	if err != nil {
		b.Fatal(err)
	}
	defer committed.Close()
	random := rand.New(rand.NewPCG(1, 2))
	pool := mempool.New(1, 0, committed, windowSize, random) // alone, every share is its own
	var body []byte
	for range proposalTxs {
		body = block.AppendTx(body, make([]byte, 250))
	}
	ids, batch := make([]block.ID, proposalTxs), make([]byte, proposalBytes)
	for epoch := uint64(1); b.Loop(); epoch++ {
		for i := range ids {
			for at := 0; at < len(ids[i]); at += 8 {
				binary.LittleEndian.PutUint64(ids[i][at:], random.Uint64())
			}
		}
		pool.Admit(&mempool.Ticket{Body: body, IDs: ids, Origin: mempool.Client})
		proposal := pool.Select(mempool.Limit{Txs: proposalTxs, Bytes: proposalBytes}, protocol.Set{}, 1)
		proposal.Fill(batch)
		first := mempool.Position{Index: committed.Next(), Height: epoch}
		committed.Append(ids)
		pool.Commit(ids, first, 0)
		pool.Settle(proposal, epoch)
		pool.EndBlock(epoch)
		if proposal.Txs() != proposalTxs || len(pool.Finished()) != 1 {
			b.Fatalf("proposed %d transactions, and the ticket did not finish", proposal.Txs())
		}
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*proposalTxs), "ns/tx")
}
