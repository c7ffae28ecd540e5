package core

import (
	"fmt"

	"github.com/mibft/mib/internal/core/threshold"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// coin gathers the shares of one round of one agreement.
type coin = collector

func (s *slot) coin(round uint32) *coin {
	if s.coins[round] == nil {
		if s.coins == nil {
			s.coins = map[uint32]*coin{}
		}
		s.coins[round] = &coin{stage: StageAgree, fault: protocol.BadCoinShare}
	}
	return s.coins[round]
}

// toss releases the own share of a coin, and goes on to compute the coin.
func (c *Core) toss(e *epoch, proposer int, round uint32) {
	var toss threshold.Toss
	var err error
	run := func() { toss, err = c.cfg.Suite.CoinShare(e.number, proposer, round) }
	c.start(&Job{Stage: StageAgree, epoch: e, run: run, finish: func() {
		if err != nil {
			c.fail(fmt.Errorf("making a coin share: %w", err))
			return
		}
		if share := toss.Share(); share != nil { // a member whose shares are bad has none
			c.postToAll(e, wire.Message{Kind: wire.KindCoinShare, Proposer: uint8(proposer), Round: round, Body: share})
		}
		if s := &e.slots[proposer]; s.agreement.NeedsCoin(round) {
			k := s.coin(round)
			k.verifier, k.complete = toss, func() { c.onCoin(e, proposer, round, toss.Value()) }
			c.collect(e, k)
		}
	}})
}

func (c *Core) onCoinShare(e *epoch, from int, m *wire.Message) {
	s := &e.slots[m.Proposer]
	wanted := s.agreement.Admit(from, m.Round, &c.agreementStep) && s.agreement.NeedsCoin(m.Round)
	c.afterAgreement(e, int(m.Proposer))
	if wanted {
		k := s.coin(m.Round)
		k.put(from, m.Body)
		c.collect(e, k)
	}
}

func (c *Core) onCoin(e *epoch, proposer int, round uint32, heads bool) {
	c.stats.Coins++
	s := &e.slots[proposer]
	delete(s.coins, round)
	var value uint8
	if heads {
		value = 1
	}
	s.agreement.Coin(round, value, &c.agreementStep)
	c.afterAgreement(e, proposer)
}
