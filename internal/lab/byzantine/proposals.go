package byzantine

import (
	"bytes"
	"fmt"
	"maps"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/internal/core/compress"
	"github.com/mibft/mib/internal/core/threshold"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// forgery is a proposal that the core knows nothing of.
type forgery struct {
	shards  [][]byte
	tree    *merkle.Tree
	victims protocol.Set // who is sent it, if not everybody
}

// must is for steps that fail only if the system's randomness does.
func must(err error) {
	if err != nil {
		panic(fmt.Errorf("byzantine: cannot forge a proposal: %w", err))
	}
}

func (a *Adversary) encrypt(batch []byte, epoch uint64, proposer int) []byte {
	ciphertext := make([]byte, len(batch)+a.cfg.Suite.Overhead())
	must(a.cfg.Suite.Encrypt(ciphertext, batch, epoch, proposer))
	return ciphertext
}

// encode returns the shards of a value, whose length field may lie.
func (a *Adversary) encode(value []byte, falseLength bool) [][]byte {
	word := a.code.NewCodeword(len(value))
	defer word.Release()
	copy(word.Value(), value)
	must(a.code.Encode(word))
	if falseLength {
		_, first := word.Shard(0)
		first[0] = 0x7f
		must(a.code.Encode(word))
	}
	shards := make([][]byte, a.q.M)
	for position := range shards {
		_, shard := word.Shard(position)
		shards[position] = bytes.Clone(shard)
	}
	return shards
}

func newForgery(shards [][]byte) *forgery {
	leaves := make([]merkle.Hash, len(shards))
	for i, shard := range shards {
		leaves[i] = merkle.Leaf(shard)
	}
	return &forgery{shards: shards, tree: merkle.Build(leaves)}
}

// forged returns m as it would be had the core proposed f.
func (a *Adversary) forged(m wire.Message, f *forgery) wire.Message {
	root := f.tree.Root()
	m.Proof = root[:]
	if m.Kind == wire.KindWitnessRoot && a.bit() == 1 {
		m.Kind = wire.KindWitness // a proposer need not show its shard, but may
	}
	if m.Kind.HasShard() {
		position := 0
		if m.Kind == wire.KindInit {
			position = a.q.Position(a.cfg.Self, a.to)
		}
		m.Proof, m.Body = f.tree.AppendProof(m.Proof, position), f.shards[position]
	}
	return m
}

// onProposal calls handle for the messages of the own broadcasts, with one
// forgery an epoch, and leaves the rest to the rule that was there.
func (a *Adversary) onProposal(forge func(epoch uint64) *forgery, handle func(wire.Message, *forgery)) {
	forgeries, others := map[uint64]*forgery{}, a.rewrite
	a.rewrite = func(m wire.Message) {
		if int(m.Proposer) != a.cfg.Self || !m.Kind.Disperses() && m.Kind != wire.KindReady && m.Kind != wire.KindWitnessRoot {
			others(m)
			return
		}
		if forgeries[m.Epoch] == nil {
			maps.DeleteFunc(forgeries, func(epoch uint64, _ *forgery) bool { return epoch+uint64(a.cfg.Overlap) < a.stable })
			forgeries[m.Epoch] = forge(m.Epoch)
		}
		handle(m, forgeries[m.Epoch])
	}
}

// proposeInstead replaces every own proposal, the same way for all.
func (a *Adversary) proposeInstead(shards func(epoch uint64) [][]byte) {
	a.onProposal(
		func(epoch uint64) *forgery { return newForgery(shards(epoch)) },
		func(m wire.Message, f *forgery) { a.emit(a.forged(m, f)) })
}

// equivocate gives a second valid proposal to some replicas, and vouches to
// each for one root, both or neither.
func equivocate(a *Adversary) {
	forge := func(epoch uint64) *forgery {
		f := newForgery(a.encode(a.encrypt(a.invent("", 1), epoch, a.cfg.Self), false))
		// With f victims the first root can just deliver; with more, either or none.
		victims := a.q.F
		if a.bit() == 1 {
			victims = 1 + a.random.IntN(a.q.M-2)
		}
		for _, position := range a.random.Perm(a.q.M - 1)[:victims] {
			f.victims.Add(a.q.Member(a.cfg.Self, 1+position))
		}
		return f
	}
	a.onProposal(forge, func(m wire.Message, f *forgery) {
		first, second := a.random.IntN(4) > 0, a.bit() == 1
		if m.Kind == wire.KindInit {
			first, second = !f.victims.Has(a.to), f.victims.Has(a.to) || a.random.IntN(4) == 0
		}
		if first {
			a.emit(m)
		}
		if second {
			a.emit(a.forged(m, f))
		}
	})
}

// badShards proposes valid trees over shards that encode no value, and damages
// the shards and proofs that it passes on for others.
func badShards(a *Adversary) {
	a.rewrite = func(m wire.Message) {
		if m.Kind.HasShard() && a.bit() == 1 {
			m.Body = a.damaged(m.Body)
		} else if m.Kind.HasShard() {
			m.Proof = a.damaged(m.Proof)
		}
		a.emit(m)
	}
	a.proposeInstead(func(epoch uint64) [][]byte {
		flaw := a.random.IntN(4)
		shards := a.encode(a.encrypt(a.invent(Forbidden, 1), epoch, a.cfg.Self), flaw == 0)
		switch odd := &shards[a.random.IntN(a.q.M)]; flaw {
		case 1:
			*odd = append(*odd, 0)
		case 2, 3:
			*odd = a.damaged(*odd)
		}
		return shards
	})
}

// badCiphertexts proposes, correctly coded, what nobody may decrypt. A capsule
// made for another proposer or epoch is what a copy of theirs would be.
func badCiphertexts(a *Adversary) {
	a.proposeInstead(func(epoch uint64) [][]byte {
		batch := a.invent(Forbidden, 1)
		ciphertext := a.encrypt(batch, epoch, a.cfg.Self)
		switch a.random.IntN(5) {
		case 0:
			ciphertext = a.encrypt(batch, epoch, (a.cfg.Self+1)%a.cfg.N)
		case 1:
			ciphertext = a.encrypt(batch, epoch-1, a.cfg.Self)
		case 2:
			copy(ciphertext, a.damaged(ciphertext[:threshold.CapsuleSize]))
		case 3:
			ciphertext[len(ciphertext)-1] ^= 1
		case 4:
			ciphertext = ciphertext[:1+a.random.IntN(len(ciphertext)-1)]
		}
		return a.encode(ciphertext, false)
	})
}

// badBatches proposes, correctly encrypted, batches that break the format or a limit.
func badBatches(a *Adversary) {
	a.proposeInstead(func(epoch uint64) [][]byte {
		batch := a.invent(Forbidden, 1)
		switch a.random.IntN(5) {
		case 0:
			for range a.cfg.MaxBatch.Txs {
				batch = block.AppendTx(batch, []byte{0})
			}
		case 1:
			batch = block.AppendTx(batch, make([]byte, max(1, a.cfg.MaxBatch.Bytes+1-len(batch)-block.LengthSize)))
		case 2:
			batch = block.AppendTx(batch, nil)
		case 3:
			batch = append(batch, 0, 0, 0, 9, 1)
		case 4: // a small frame of a batch that is too large
			batch = compress.Shrink(wire.CopyBuffer(a.oversized())).B
		}
		return a.encode(a.encrypt(batch, epoch, a.cfg.Self), false)
	})
}

// oversized returns a well-formed batch that breaks only the limit on bytes, and compresses well.
func (a *Adversary) oversized() (batch []byte) {
	tx := append([]byte(Forbidden), make([]byte, min(a.cfg.MaxBatch.Bytes, block.MaxTxSize-len(Forbidden)))...)
	for len(batch) <= a.cfg.MaxBatch.Bytes {
		batch = block.AppendTx(batch, tx)
	}
	return batch
}
