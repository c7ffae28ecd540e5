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

// announce tells the peers which snapshots this replica holds.
func (m *Machine) announce() {
	if !m.offerDue {
		return
	}
	m.offerDue = false
	message := wire.Message{Kind: wire.KindSnapshots, Epoch: m.offers}
	for _, h := range m.held[max(0, len(m.held)-maxOffered):] {
		message.Body = h.Append(message.Body)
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
	if message.Epoch <= p.heard || m.replica.Now() < p.ignoreUntil {
		return
	}
	offer, err := parseOffer(message.Body, from, m.q)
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

// tally learns the certificates that the offers hold or add up to. A signature
// is checked only when it would complete a certificate that is news.
func (m *Machine) tally() {
	claims := map[Manifest]block.Certificate{}
	for _, h := range m.held {
		m.count(claims, m.self, h.Signed)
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
	case !m.enough(s.Signatures):
		signatures := append(claims[s.Manifest], s.Signatures[0])
		if m.enough(signatures) {
			signatures = m.dropForged(s.Manifest, signatures)
		}
		if claims[s.Manifest] = signatures; m.enough(signatures) {
			m.learn(Signed{s.Manifest, signatures})
		}
	case m.genuine(s):
		m.learn(s)
	default:
		m.distrust(from, protocol.BadSnapshot)
	}
}

// enough signatures include a correct replica's.
func (m *Machine) enough(signatures block.Certificate) bool {
	return len(signatures) >= m.q.OneCorrect()
}

func (m *Machine) genuine(s Signed) bool {
	message := s.SigningMessage(m.cluster)
	return !slices.ContainsFunc(s.Signatures, func(by block.Signature) bool { return !m.replica.Verify(by.Replica, message, by.Bytes) })
}

// dropForged takes signatures that came from their signers.
func (m *Machine) dropForged(manifest Manifest, signatures block.Certificate) block.Certificate {
	message := manifest.SigningMessage(m.cluster)
	return slices.DeleteFunc(signatures, func(by block.Signature) bool {
		forged := !m.replica.Verify(by.Replica, message, by.Bytes)
		if forged {
			m.distrust(by.Replica, protocol.BadSnapshot)
		}
		return forged
	})
}

// isNews reports whether a certificate for a manifest would change anything.
func (m *Machine) isNews(manifest Manifest) bool {
	return manifest.Position >= m.newestCertified().Position &&
		(len(m.known) < maxKnown || manifest.Position > m.known[0].Position) &&
		!slices.ContainsFunc(m.known, func(k Signed) bool { return k.Manifest == manifest })
}

func (m *Machine) learn(s Signed) {
	m.known = append(m.known, s)
	slices.SortStableFunc(m.known, func(a, b Signed) int { return cmp.Compare(a.Position, b.Position) })
	m.known = slices.Delete(m.known, 0, max(0, len(m.known)-maxKnown))
}

// compare holds the own snapshots against the certificates.
func (m *Machine) compare() {
	for _, k := range m.known {
		switch h := m.find(k.Position); {
		case h == nil || h.saving:
		case h.Manifest != k.Manifest:
			m.diverge(h.Manifest)
		case !m.enough(h.Signatures):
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
