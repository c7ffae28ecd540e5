package byzantine

import (
	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/internal/core/threshold"
	"github.com/mibft/mib/wire"
)

// What one Tick sends each peer, if the cluster's batches are as large.
const (
	floodMessages  = 1024
	floodBulkBytes = 64 << 10
)

// flood takes part correctly, and besides sends all that a peer might be
// tempted to keep: future epochs and rounds, new roots, shards and requests.
func flood(a *Adversary) {
	messages := min(floodMessages, max(8, a.cfg.MaxBatch.Bytes/64))
	bulk := a.junk(min(floodBulkBytes, a.code.MaxShard()))
	share := a.junk(threshold.CoinShareSize)
	a.tick = func() {
		a.emit(wire.Message{Kind: wire.KindWitness, Epoch: a.floodEpoch(), Proposer: a.anyProposer(),
			Proof: a.junk(wire.RootSize + merkle.ProofSize(a.q.M)), Body: bulk})
		a.emit(wire.Message{Kind: wire.KindFetch, Epoch: 1 + a.random.Uint64N(a.stable+1), Round: 1 + a.random.Uint32N(128)})
		for i := 0; i < messages && !a.refused; i++ {
			a.emit(a.floodMessage(share))
		}
	}
}

func (a *Adversary) anyProposer() uint8 { return uint8(a.random.IntN(a.cfg.N)) }

// floodEpoch is an open epoch half the time, and otherwise a future one.
func (a *Adversary) floodEpoch() uint64 {
	if a.bit() == 1 {
		return a.stable + 1 + a.random.Uint64N(uint64(a.cfg.Overlap))
	}
	return a.stable + uint64(a.cfg.Overlap) + 1 + a.random.Uint64()>>(1+a.random.IntN(63))
}

func (a *Adversary) floodMessage(share []byte) wire.Message {
	m := wire.Message{Epoch: a.floodEpoch(), Proposer: a.anyProposer(), Round: a.random.Uint32() >> a.random.IntN(32)}
	switch a.random.IntN(8) {
	case 6:
		m.Kind, m.Round, m.Proof = wire.KindHave, 0, a.junk(wire.RootSize)
	case 7:
		m.Kind, m.Round = wire.KindWant, 0
	case 0:
		m.Kind, m.Value = wire.KindBVal, a.bit()
	case 1:
		m.Kind, m.Value = wire.KindAux, a.bit()
	case 2:
		m.Kind, m.Value = wire.KindConf, 1+a.bit()
	case 3:
		m.Kind, m.Body = wire.KindCoinShare, share
	case 4:
		m.Kind, m.Round, m.Proof = wire.KindReady, 0, a.junk(wire.RootSize)
	case 5:
		m.Kind, m.Round, m.Proposer, m.Proof = wire.KindWitnessRoot, 0, uint8(a.to), a.junk(wire.RootSize)
	}
	return m
}
