package byzantine

import (
	"encoding/binary"
	"math"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/wire"
)

// The modes in this file break no rule. They spend the others' time, memory and disk.

// Invented starts the transactions that an adversary makes up and hands over.
const Invented = "invented"

const (
	handOverBytes = 256 << 10
	handOverTx    = 250
	// hand-over-to-all sends this many, again every so many ticks, and new ones less often.
	sharedTxs    = 200
	repeatTicks  = 10
	renewalTicks = 100
)

// handOver is a message of invented transactions, which can be made new cheaply.
type handOver struct {
	wire.Message
	txs [][]byte // within Body
}

func (a *Adversary) newHandOver(mostTxs int) *handOver {
	size := min(handOverTx, a.cfg.MaxBatch.Bytes-block.LengthSize)
	count := min(mostTxs, a.cfg.MaxBatch.Txs, min(handOverBytes, a.cfg.MaxBatch.Bytes)/(size+block.LengthSize))
	var batch []byte
	for range count {
		batch = block.AppendTx(batch, append([]byte(Invented), a.junk(size-len(Invented))...))
	}
	h := &handOver{Message: wire.HandOver{Since: math.MaxUint64, Batch: batch}.Message()}
	for rest := h.HandOver().Batch; len(rest) > 0; {
		var tx []byte
		tx, rest = block.NextTx(rest)
		h.txs = append(h.txs, tx)
	}
	return h
}

func (a *Adversary) renew(h *handOver) {
	for _, tx := range h.txs {
		binary.LittleEndian.PutUint64(tx[len(Invented):], a.random.Uint64())
	}
}

// handOverFlood gives every peer new transactions as fast as it takes them.
func handOverFlood(a *Adversary) {
	h := a.newHandOver(math.MaxInt)
	a.tick = func() {
		if a.emit(h.Message); !a.refused {
			a.renew(h)
		}
	}
}

// handOverToAll gives every peer the same transactions, and then gives them again.
func handOverToAll(a *Adversary) {
	h, renewedAt := a.newHandOver(sharedTxs), 0
	a.tick = func() {
		if a.ticks >= renewedAt+renewalTicks {
			renewedAt = a.ticks
			a.renew(h)
		}
		if a.ticks%repeatTicks == 1 {
			a.emit(h.Message)
		}
	}
}

// fetchFlood asks for old blocks without pause.
func fetchFlood(a *Adversary) {
	a.tick = func() {
		a.emit(wire.Message{Kind: wire.KindFetch, Epoch: 1 + a.random.Uint64N(a.stable+1), Round: 128})
	}
}

// forOpenEpochs has each tick call speak for the epochs that a peer has come to admit.
func (a *Adversary) forOpenEpochs(speak func(epoch uint64)) {
	spoken := make([]uint64, a.cfg.N)
	a.tick = func() {
		stable := a.peerStable[a.to]
		for epoch := max(spoken[a.to], stable) + 1; epoch <= stable+uint64(a.cfg.Overlap); epoch++ {
			if speak(epoch); a.refused {
				return
			}
			spoken[a.to] = epoch
		}
	}
}

// emptyEpochs proposes nothing, in every epoch as soon as it is open.
func emptyEpochs(a *Adversary) {
	shards := a.encode(nil, false)
	a.proposeInstead(func(uint64) [][]byte { return shards })
	empty := newForgery(shards)
	a.forOpenEpochs(func(epoch uint64) {
		if a.q.Position(a.cfg.Self, a.to) < a.q.M {
			a.emit(a.forged(wire.Message{Kind: wire.KindInit, Epoch: epoch, Proposer: uint8(a.cfg.Self)}, empty))
		}
	})
}

// junkWitnesses shows the largest shards, with valid proofs, under roots that nobody proposed.
func junkWitnesses(a *Adversary) {
	shard := a.junk(a.code.MaxShard())
	leaves, leaf := make([]merkle.Hash, a.q.M), merkle.Leaf(shard)
	a.rewrite = func(m wire.Message) {
		if m.Kind != wire.KindWitness && m.Kind != wire.KindLearn { // which would be one root too many
			a.emit(m)
		}
	}
	a.forOpenEpochs(func(epoch uint64) {
		for proposer := 0; proposer < a.cfg.N && !a.refused; proposer++ {
			position := a.q.Position(proposer, a.cfg.Self)
			if proposer == a.cfg.Self || proposer == a.to || max(position, a.q.Position(proposer, a.to)) >= a.q.M {
				continue
			}
			clear(leaves)
			leaves[position] = leaf
			tree := merkle.Build(leaves)
			root := tree.Root()
			a.emit(wire.Message{Kind: wire.KindWitness, Epoch: epoch, Proposer: uint8(proposer), Proof: tree.AppendProof(root[:], position), Body: shard})
		}
	})
}

// heldProposal is the messages of an own broadcast that have yet to go out.
type heldProposal struct {
	encoded   [][]byte // by peer
	heldAt    int      // in ticks
	releaseAt int      // 0 until the epoch's pace is known
}

// lateProposal keeps its proposal until the others are about to stop waiting. The
// first vote of a peer comes three steps after the start, the wait ends three
// steps later, and a broadcast takes two.
func lateProposal(a *Adversary) {
	const leastWaitTicks = 3
	held := map[uint64]*heldProposal{}
	a.rewrite = func(m wire.Message) {
		if int(m.Proposer) != a.cfg.Self || m.Kind != wire.KindInit {
			a.emit(m)
			return
		}
		if held[m.Epoch] == nil {
			held[m.Epoch] = &heldProposal{encoded: make([][]byte, a.cfg.N), heldAt: a.ticks}
			delete(held, m.Epoch-2*uint64(a.cfg.Overlap))
		}
		held[m.Epoch].encoded[a.to] = m.Append(nil)
	}
	a.overhear = func(m wire.Message) {
		if h := held[m.Epoch]; h != nil && h.releaseAt == 0 && (m.Kind == wire.KindVote || m.Kind == wire.KindBVal) {
			h.releaseAt = a.ticks + max((a.ticks-h.heldAt)/3, leastWaitTicks)
		}
	}
	a.tick = func() {
		for epoch := a.stable + 1; epoch <= a.stable+uint64(a.cfg.Overlap); epoch++ {
			if h := held[epoch]; h != nil && h.releaseAt != 0 && a.ticks >= h.releaseAt {
				for m := range Messages(h.encoded[a.to]) {
					a.emit(m)
				}
				h.encoded[a.to] = nil
			}
		}
	}
}
