package snapshot

import (
	"cmp"
	"slices"
	"time"

	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

const (
	// Certificates are remembered for an application that is this many snapshots behind.
	maxKnown = 16
	// A forger's offers go unread for this long, which bounds the signatures that it has checked.
	forgerPause = 10 * time.Second
)

func (m *Machine) offer() (offer []Signed) {
	for _, h := range m.held[max(0, len(m.held)-maxOffered):] {
		if m.seat.Self < m.seat.N {
			offer = append(offer, h.Signed)
		}
	}
	return offer
}

// announce tells the peers which snapshots this replica holds.
func (m *Machine) announce() {
	if !m.offerDue {
		return
	}
	m.offerDue = false
	message := wire.Message{Kind: wire.KindSnapshots, Epoch: m.offers}
	for _, s := range m.offer() {
		message.Body = s.Append(message.Body)
	}
	for to := range m.peers {
		switch p := &m.peers[to]; {
		case !p.speaks || p.told == m.offers:
		case m.replica.Send(to, wire.LaneVotes, message):
			p.told = m.offers
		default:
			m.offerDue = true
		}
	}
}

// onOffer keeps the offer with the highest number, as frames may overtake each other.
func (m *Machine) onOffer(from int, message *wire.Message) {
	p := &m.peers[from]
	if from >= m.seat.N || message.Epoch <= p.heard || m.replica.Now() < p.ignoreUntil {
		return
	}
	offer, err := parseOffer(message.Body, from, m.seat.Generation)
	if err != nil {
		m.distrust(from, protocol.Malformed)
		return
	}
	p.heard, p.offer, m.stale = message.Epoch, offer, true
}

func (m *Machine) distrust(replica int, kind protocol.FaultKind) {
	p := &m.peers[replica]
	p.offer, p.ignoreUntil, m.stale = nil, m.replica.Now()+forgerPause, true
	m.replica.Accuse(replica, kind)
}

// sign returns no signature on an observer.
func (m *Machine) sign(manifest Manifest) Signed {
	s := Signed{Manifest: manifest, Generation: m.seat.Generation}
	if m.seat.Self < m.seat.N {
		s.Signatures = block.Certificate{{Replica: m.seat.Self, Bytes: m.replica.Sign(manifest.SigningMessage(m.seat.Cluster))}}
	}
	return s
}

// tally learns the certificates that the offers hold or add up to. A signature
// is checked only when it would complete a certificate that is news.
func (m *Machine) tally() {
	claims := map[Manifest]block.Certificate{}
	for _, s := range m.offer() {
		m.count(claims, m.seat.Self, s)
	}
	for from := range m.peers {
		for _, s := range m.peers[from].offer {
			if m.peers[from].offer != nil { // or it has just been caught forging
				m.count(claims, from, s)
			}
		}
	}
}

func (m *Machine) count(claims map[Manifest]block.Certificate, from int, s Signed) {
	switch {
	case !m.isNews(s.Manifest):
	case !s.claimsCertificate():
		s.Signatures = append(claims[s.Manifest], s.Signatures[0])
		if len(s.Signatures) == needed(m.seat.Quorum) {
			s.Signatures = m.dropForged(s)
		}
		if claims[s.Manifest] = s.Signatures; len(s.Signatures) == needed(m.seat.Quorum) {
			m.learn(s)
		}
	case m.certifies(s):
		m.learn(s)
	default:
		m.distrust(from, protocol.BadSnapshot)
	}
}

// needed signatures include a correct replica's.
func needed(q protocol.Quorum) int { return q.OneCorrect() }

// certifies reports whether just enough distinct members have signed.
func (m *Machine) certifies(s Signed) bool {
	q, _, ok := m.replica.Signers(s.Generation, s.Height)
	var signers protocol.Set
	for _, by := range s.Signatures {
		signers.Add(by.Replica)
	}
	return ok && len(s.Signatures) == needed(q) && signers.Count() == needed(q) && !slices.ContainsFunc(s.Signatures, m.forgedIn(s))
}

// forgedIn returns a test for the signatures of s.
func (m *Machine) forgedIn(s Signed) func(block.Signature) bool {
	_, verify, ok := m.replica.Signers(s.Generation, s.Height)
	message := s.SigningMessage(m.seat.Cluster)
	return func(by block.Signature) bool { return !ok || !verify(by.Replica, message, by.Bytes) }
}

// dropForged takes signatures that came from their signers.
func (m *Machine) dropForged(s Signed) block.Certificate {
	forged := m.forgedIn(s)
	return slices.DeleteFunc(s.Signatures, func(by block.Signature) bool {
		if !forged(by) {
			return false
		}
		m.distrust(by.Replica, protocol.BadSnapshot)
		return true
	})
}

// isNews reports whether a certificate for a manifest would change anything.
func (m *Machine) isNews(manifest Manifest) bool {
	return manifest.Position >= m.newestCertified().Position &&
		(len(m.known) < maxKnown || manifest.Position > m.known[m.firstToForget()].Position || m.awaitsCertificate(manifest.Position)) &&
		!slices.ContainsFunc(m.known, func(k Signed) bool { return k.Manifest == manifest })
}

func (m *Machine) learn(s Signed) {
	m.known = append(m.known, s)
	slices.SortStableFunc(m.known, func(a, b Signed) int { return cmp.Compare(a.Position, b.Position) })
	if len(m.known) > maxKnown {
		i := m.firstToForget()
		m.known = slices.Delete(m.known, i, i+1)
	}
}

// firstToForget is the oldest certificate that no own snapshot waits for.
func (m *Machine) firstToForget() int {
	return max(0, slices.IndexFunc(m.known, func(k Signed) bool { return !m.awaitsCertificate(k.Position) }))
}

func (m *Machine) awaitsCertificate(position uint64) bool {
	h := m.find(position)
	return h != nil && !h.claimsCertificate()
}

// compare holds the own snapshots against the certificates.
func (m *Machine) compare() {
	for _, k := range m.known {
		switch h := m.find(k.Position); {
		case h == nil || h.saving:
		case h.Manifest != k.Manifest:
			m.diverge(h.Manifest)
		case !h.claimsCertificate():
			m.saveCertificate(h, k)
		}
	}
}

// diverge sets aside a state that contradicts a certificate.
func (m *Machine) diverge(own Manifest) {
	if m.status.Diverged == 0 {
		m.status.Diverged = own.Position
		m.do("record the divergence", func() error { return m.store.MarkDiverged(own) }, nil)
	}
	m.drop(own)
}
