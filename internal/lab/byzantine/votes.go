package byzantine

import (
	"github.com/mibft/mib/internal/core/threshold"
	"github.com/mibft/mib/wire"
)

func silent(a *Adversary) { a.rewrite = func(wire.Message) {} }

// splitVotes draws each value of an agreement anew for each receiver.
func splitVotes(a *Adversary) {
	a.rewrite = func(m wire.Message) {
		switch m.Kind {
		case wire.KindVote, wire.KindBVal, wire.KindAux, wire.KindFinish:
			m.Value = a.bit()
		case wire.KindConf:
			m.Value = 1 + uint8(a.random.IntN(3))
		}
		a.emit(m)
	}
}

// forceBackup drags every agreement into Cobalt and argues for 0 there, ahead
// of the correct replicas. Its one-step votes differ by receiver.
func forceBackup(a *Adversary) {
	a.rewrite = func(m wire.Message) {
		switch m.Kind {
		case wire.KindVote:
			m.Value = a.bit()
			a.emit(m)
			fallthrough
		case wire.KindBVal:
			m.Value = 0
			for _, m.Kind = range [...]wire.Kind{wire.KindBVal, wire.KindAux} {
				a.emit(m)
			}
			m.Kind, m.Value = wire.KindConf, 1
			a.emit(m)
			m.Kind, m.Round, m.Value = wire.KindFinish, 0, 0
		case wire.KindAux, wire.KindConf, wire.KindFinish:
			return
		}
		a.emit(m)
	}
}

// badShares damages coin shares, decryption shares and signatures. Half the
// time it also sends junk long before they are due, so as to be checked first.
func badShares(a *Adversary) {
	a.rewrite = func(m wire.Message) {
		switch {
		case m.Kind == wire.KindCoinShare || m.Kind == wire.KindDecryptShares || m.Kind == wire.KindSignature:
			m.Body = a.damaged(m.Body)
		case m.Kind == wire.KindBVal && a.bit() == 1:
			a.emit(wire.Message{Kind: wire.KindCoinShare, Epoch: m.Epoch, Proposer: m.Proposer, Round: m.Round, Body: a.junk(threshold.CoinShareSize)})
		case (m.Kind == wire.KindInit || m.Kind == wire.KindWhole) && a.bit() == 1:
			a.emit(wire.Message{Kind: wire.KindDecryptShares, Epoch: m.Epoch, Body: a.junk(threshold.MaxSharesSize(a.cfg.N))})
			a.emit(wire.Message{Kind: wire.KindSignature, Epoch: m.Epoch, Body: a.junk(64)})
		}
		a.emit(m)
	}
}

// replay passes off others' shards, shares and signatures as its own. Each is
// valid, but for another sender.
func replay(a *Adversary) {
	type subject struct {
		kind     wire.Kind
		epoch    uint64
		proposer uint8
		round    uint32
	}
	replayed := map[subject]bool{}
	stolen := func(m wire.Message) bool {
		return m.Kind == wire.KindWitness && int(m.Proposer) != a.cfg.Self ||
			m.Kind == wire.KindCoinShare || m.Kind == wire.KindDecryptShares || m.Kind == wire.KindSignature
	}
	a.rewrite = func(m wire.Message) {
		if !stolen(m) {
			a.emit(m)
		}
	}
	a.overhear = func(m wire.Message) {
		if s := (subject{m.Kind, m.Epoch, m.Proposer, m.Round}); stolen(m) && !replayed[s] {
			replayed[s] = true
			a.writeToAll(func() { a.emit(m) })
		}
	}
}
