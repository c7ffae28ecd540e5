package changes

import (
	"errors"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/internal/core/threshold"
	"github.com/mibft/mib/internal/lab/sim"
	"github.com/mibft/mib/protocol"
)

// suite signs with the host's identity, since old certificates are checked against the chain.
type suite struct {
	threshold.Suite
	h *host
	g *membership.Generation
}

type signed struct {
	signer  charter.Key
	message string
}

// newSuite gives shares only if the generation's dealings give the host good ones.
func (h *host) newSuite(g *membership.Generation) suite {
	w, key := h.w, h.w.seed<<8|g.Number
	if h.founder != nil && h.founder.Done() && !h.keyed {
		h.keyed = true
		w.checkFounded(h)
	}
	if g.Number > h.derived && h.seat.Role == core.Member {
		_, _, err := g.ThresholdKeys(w.cluster, people()[h.id].secret)
		h.derived, h.shareless = g.Number, errors.Is(err, membership.ErrBadShares)
		if err != nil && (!h.shareless || w.oddity != badShares) {
			w.fail("keys", "host %d has none in generation %d: %v", h.id, g.Number, err)
		}
	}
	if h.seat.BadShares = h.shareless && h.seat.Role == core.Member; h.seat.BadShares {
		w.report.SharelessSeats++
		// The stand-in counts its own share, so this one needs another and has a number that nobody sends from.
		return suite{shareless{sim.StandIn(key, g.F+1, protocol.MaxReplicas-1)}, h, g}
	}
	return suite{sim.StandIn(key, g.F, h.seat.Self), h, g}
}

func (s suite) Sign(message []byte) [64]byte {
	signature := [64]byte(charter.Sign(people()[s.h.id].secret, message))
	s.h.w.signatures[signed{s.h.key(), string(message)}] = signature
	return signature
}

func (s suite) Verify(signer int, message []byte, signature [64]byte) bool {
	return s.h.w.signedBy(s.g)(signer, message, signature)
}

func (w *world) signedBy(g *membership.Generation) func(int, []byte, [64]byte) bool {
	return func(signer int, message []byte, signature [64]byte) bool {
		return signer < g.N() && w.signatures[signed{g.Keys[signer], string(message)}] == signature
	}
}

type (
	shareless        struct{ threshold.Suite }
	sharelessOpening struct{ threshold.Opening }
	sharelessToss    struct{ threshold.Toss }
)

func (s shareless) Open(epoch uint64, ciphertexts [][]byte) (threshold.Opening, error) {
	opening, err := s.Suite.Open(epoch, ciphertexts)
	return sharelessOpening{opening}, err
}

func (s shareless) CoinShare(epoch uint64, proposer int, round uint32) (threshold.Toss, error) {
	toss, err := s.Suite.CoinShare(epoch, proposer, round)
	return sharelessToss{toss}, err
}

func (sharelessOpening) Shares() []byte { return nil }

func (sharelessToss) Share() []byte { return nil }
