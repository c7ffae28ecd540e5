package snapshot

import (
	"slices"
	"time"

	"github.com/mibft/mib/crypto/merkle"
)

const (
	// After this long a request goes to another peer too. The first answer still counts.
	minPatience = 2 * time.Second
	// Patience doubles with each transfer given up, so that on slow links one is finished in the end.
	maxDoublings = 5
	// A store that has failed is left alone for this long.
	storePause = 10 * time.Second
)

// fetcher is the state of getting a snapshot from the peers.
type fetcher struct {
	transfer  *transfer // nil for none
	stale     bool      // the prospects may have changed
	doublings int
	notBefore time.Duration
	nextPeer  int
}

func (f *fetcher) patience() time.Duration { return minPatience << f.doublings }

// A prospect is how likely the peers are to deliver a snapshot.
type prospect int

const (
	hopeless prospect = iota // nobody offers it
	doubtful                 // those who do are late
	possible
	certain // f+1 offer it
)

func (p *peer) offers(manifest Manifest) bool {
	return slices.ContainsFunc(p.offer, func(s Signed) bool { return s.Manifest == manifest })
}

func (m *Machine) prospect(manifest Manifest) prospect {
	best, holders := hopeless, 0
	for i := range m.peers {
		p := &m.peers[i]
		if !p.offers(manifest) {
			continue
		}
		if holders++; holders == m.seat.OneCorrect() {
			return certain
		}
		if best = max(best, doubtful); m.replica.Due(p.chunk.suspectUntil) {
			best = possible
		}
	}
	return best
}

// fetch gets a snapshot while the application lacks one.
func (m *Machine) fetch() {
	f := &m.fetcher
	if t := f.transfer; t != nil && t.complete() {
		return
	}
	if t := f.transfer; t != nil && (!m.Lacking() || t.Position < m.needed) {
		m.abandon()
	}
	if !m.Lacking() {
		f.doublings, f.stale = 0, true
		return
	}
	m.expireRequests()
	if f.stale && m.replica.Due(f.notBefore) {
		f.stale = false
		m.choose()
	}
	if f.transfer != nil {
		m.askForChunks()
	}
}

// choose takes the newest of the snapshots with the best prospect. A transfer
// gives way only to a better prospect and not to a newer snapshot, or a busy
// cluster could outrun it for ever.
func (m *Machine) choose() {
	f := &m.fetcher
	best, bar := -1, hopeless
	if f.transfer != nil {
		bar = m.prospect(f.transfer.Manifest)
	}
	for i, k := range slices.Backward(m.known) {
		if p := m.prospect(k.Manifest); k.Position >= m.needed && p > bar {
			best, bar = i, p
		}
	}
	if best < 0 {
		return // a transfer without holders waits, since they may only be reconnecting
	}
	if f.transfer != nil {
		m.abandon()
		f.doublings = min(f.doublings+1, maxDoublings)
	}
	k := m.known[best]
	f.transfer = &transfer{Stored: Stored{k, make([]merkle.Hash, k.Chunks())}, missing: k.Chunks()}
	m.status.Incoming = k.Manifest
	m.finishIfComplete() // a state may be empty
}

func (m *Machine) abandon() {
	m.endTransfer()
	m.do("discard a part of a snapshot", m.store.Discard, nil)
}

func (m *Machine) endTransfer() {
	for i := range m.peers {
		m.peers[i].chunk.open = false
	}
	m.fetcher.transfer, m.fetcher.stale = nil, true
	m.status.Incoming, m.status.IncomingBytes = Manifest{}, 0
}
