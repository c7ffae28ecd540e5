package changes

import (
	"crypto/ed25519"
	"encoding/binary"
	"slices"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/internal/dealing"
	"github.com/mibft/mib/wire"
)

// mischief has the records that the faulty host has submitted, and whether each is
// a forgery, which must have no effect.
type mischief map[string]bool

const recordHead = len(membership.Prefix) + 32 + 1 + len(charter.Key{}) + 8

func payloadOf(record []byte) []byte { return record[recordHead : len(record)-ed25519.SignatureSize] }

func (h *host) record(kind membership.Kind, change uint64, payload []byte) []byte {
	key := h.key()
	record := slices.Concat([]byte(membership.Prefix), h.w.cluster[:], []byte{byte(kind)}, key[:], binary.BigEndian.AppendUint64(nil, change), payload)
	return append(record, charter.Sign(people()[h.id].secret, record)...)
}

// interfere lets the faulty host answer a block with records, through the others' clients.
func (w *world) interfere() {
	liar, change := w.all[w.odd], w.log.state.Approved()
	if !liar.faulty() || change == nil {
		return
	}
	record := liar.nextMischief(change)
	if _, repeated := w.mischief[string(record)]; record == nil || repeated {
		return
	}
	w.mischief[string(record)] = liar.oddity != replaying && liar.oddity != badShares
	if liar.oddity == badShares && w.random.IntN(2) == 0 { // so that the complaint may come too late
		w.hostWith(change.Charter.Cards[liar.victim(change)].Signing).cutOff(2000 * w.step)
	}
	for range 4 { // to be ahead of the dealings of others, and of its own core
		w.after(0, func() { w.request(record) })
	}
}

func (h *host) nextMischief(change *membership.Change) []byte {
	w, self := h.w, change.Charter.Index(h.key())
	if h.oddity == replaying {
		return pick(w.random, w.log.records...)
	}
	if self < 0 {
		return nil
	}
	victim := h.victim(change)
	switch h.oddity {
	case badShares:
		return h.record(membership.KindDeal, change.ID, h.badDealing(change, self, victim))
	case copycat:
		return h.record(membership.KindDeal, change.ID, w.dealingOf(change, victim))
	case canceller, borrower:
		return h.record(membership.KindDeal, change.ID, h.forgeDealing(change, self, w.dealingOf(change, victim)))
	case complainer:
		return h.falseComplaint(change)
	case misready:
		set := [32]byte{byte(len(w.log.records))} // a new one each time, since it cannot tell when the dealings are in
		return h.record(membership.KindReady, change.ID, set[:])
	}
	return nil
}

func (h *host) victim(change *membership.Change) int {
	return (change.Charter.Index(h.key()) + 1) % len(change.Charter.Cards)
}

func (w *world) occasion(change *membership.Change) dealing.Occasion {
	return dealing.Occasion{Cluster: w.cluster, Generation: w.log.generation().Number + 1, Change: change.ID}
}

func (w *world) deal(c *charter.Charter, change *membership.Change, dealer int) []byte {
	session, err := c.Session(w.occasion(change))
	if err != nil {
		panic(err)
	}
	return session.Deal(dealer, dealing.NewKey(people()[w.hostWith(c.Cards[dealer].Signing).id].secret.Seed()))
}

// dealingOf lets the adversary see a dealing before the log has it, as it may on a link.
func (w *world) dealingOf(change *membership.Change, dealer int) []byte {
	return w.deal(change.Charter, change, dealer)
}

// badDealing is well-formed, and encrypts one member's shares to another key.
func (h *host) badDealing(change *membership.Change, self, victim int) []byte {
	wrong := *change.Charter
	wrong.Cards = slices.Clone(wrong.Cards)
	wrong.Cards[victim].Receiving = people()[len(people())-1].card.Receiving
	return h.w.deal(&wrong, change, self)
}

// falseComplaint is against the latest dealer, if there is one.
func (h *host) falseComplaint(change *membership.Change) []byte {
	for _, tx := range slices.Backward(h.w.log.records) {
		if r, _ := membership.Parse(h.w.cluster, tx); r.Kind == membership.KindDeal && r.Number == change.ID && r.Signer != h.key() {
			point := people()[h.id].card.Receiving
			complaint := slices.Concat([]byte{byte(change.Charter.Index(r.Signer)), 1}, point[:], make([]byte, dealing.ComplaintSize-1-len(point)))
			return h.record(membership.KindComplain, change.ID, complaint)
		}
	}
	return nil
}

// A stored or recalled state starts with the height and the log index from which it is complete.
const trackerHead = 16

// misrecall returns a false answer about the changes.
func (h *host) misrecall(m *wire.Message) []byte {
	w, g := h.w, h.seat.Chain.Latest()
	w.report.FalseRecalls++
	head, state := make([]byte, trackerHead), m.Body[trackerHead:]
	switch w.random.IntN(4) {
	case 0: // nothing has happened
		state = membership.NewState(w.cluster, g, g.First).Append(nil)
	case 1: // the latest records have not
		state = w.log.blocks[m.Epoch-min(m.Epoch, 1+w.random.Uint64N(4))].state
	case 2: // the truth is of no use
		binary.BigEndian.PutUint64(head, m.Epoch)
		binary.BigEndian.PutUint64(head[8:], uint64(len(w.log.ids)))
	default: // what it has is complete, whatever it has skipped
	}
	return (&wire.Message{Kind: m.Kind, Epoch: m.Epoch, Body: slices.Concat(head, state)}).Append(nil)
}

// withholds reports whether the host keeps a message from a peer.
func (h *host) withholds(m *wire.Message, peer int) bool {
	signature := m.Kind == wire.KindSetSignature || m.Kind == wire.KindFounded
	return h.oddity == withholding && (m.Kind == wire.KindSuccession || signature && peer != (h.seat.Self+1)%h.w.origin.N())
}
