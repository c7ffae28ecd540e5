package snapshot

import (
	"time"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

const (
	maxRequests = 8 // in flight and not late, each to another peer
	// A peer that has failed to answer is suspect for so many times the patience, and is then reminded.
	patiencesToRemind = 5
	maxRemindWait     = time.Minute // or one lost request would stop a transfer from a sole holder for six
)

// transfer is one snapshot on its way here.
type transfer struct {
	Stored        // with zero leaves for the chunks that are not written yet
	missing int   // of those
	next    int   // the first chunk never asked for
	again   []int // chunks to ask another peer for
}

func (t *transfer) complete() bool { return t.missing == 0 }

func (t *transfer) has(chunk int) bool { return t.Leaves[chunk] != merkle.Hash{} }

func (t *transfer) name(chunk int) chunkName { return chunkName{t.Position, t.Root, uint32(chunk)} }

// pick takes the next chunk to ask for.
func (t *transfer) pick() (chunk int, ok bool) {
	for len(t.again) > 0 {
		if chunk, t.again = t.again[0], t.again[1:]; !t.has(chunk) {
			return chunk, true
		}
	}
	if t.next == len(t.Leaves) {
		return 0, false
	}
	t.next++
	return t.next - 1, true
}

// chunkRequest is the one chunk that a peer is asked for.
type chunkRequest struct {
	open, late   bool
	checking     bool // its answer is with a chore
	index        int
	sentAt       time.Duration
	suspectUntil time.Duration
}

// giveUp closes a request that will not be answered.
func (m *Machine) giveUp(r *chunkRequest) {
	if r.open && !r.late {
		m.passOn(r)
	}
	r.open = false
}

// passOn leaves a request's chunk to other peers.
func (m *Machine) passOn(r *chunkRequest) {
	t := m.fetcher.transfer
	t.again, r.late = append(t.again, r.index), true
	m.suspect(r)
}

func (m *Machine) suspect(r *chunkRequest) {
	r.suspectUntil, m.fetcher.stale = m.replica.Now()+min(patiencesToRemind*m.fetcher.patience(), maxRemindWait), true
	m.replica.Due(r.suspectUntil)
}

// expireRequests passes the chunks of slow peers on to others. A slow peer is
// asked for nothing new until it has answered, so it costs the transfer one wait.
func (m *Machine) expireRequests() {
	f := &m.fetcher
	for i := range m.peers {
		p := &m.peers[i]
		r := &p.chunk
		switch {
		case !r.open:
		case !p.offers(f.transfer.Manifest):
			m.giveUp(r)
		case !r.late && m.replica.Due(r.sentAt+f.patience()):
			m.passOn(r)
		case r.late && m.replica.Due(r.suspectUntil) && m.sendRequest(i, r.index):
			m.suspect(r)
		}
	}
}

func (m *Machine) askForChunks() {
	f, t, pending := &m.fetcher, m.fetcher.transfer, 0
	for i := range m.peers {
		if r := &m.peers[i].chunk; r.checking || r.open && !r.late {
			pending++
		}
	}
	for tried, to := 0, f.nextPeer; tried < m.seat.N && pending < maxRequests; tried++ {
		to = (to + 1) % m.seat.N
		p := &m.peers[to]
		if p.chunk.open || p.chunk.checking || !p.offers(t.Manifest) {
			continue
		}
		chunk, ok := t.pick()
		if !ok {
			return
		}
		if !m.sendRequest(to, chunk) {
			t.again = append(t.again, chunk)
			continue
		}
		p.chunk.open, p.chunk.late, p.chunk.index, p.chunk.sentAt = true, false, chunk, m.replica.Now()
		m.replica.Due(p.chunk.sentAt + f.patience())
		f.nextPeer = to
		pending++
	}
}

func (m *Machine) sendRequest(to, chunk int) bool {
	return m.replica.Send(to, wire.LaneVotes, m.fetcher.transfer.name(chunk).message(wire.KindGetChunk, nil))
}

func (m *Machine) onChunk(from int, message *wire.Message) (asked bool) {
	t, r := m.fetcher.transfer, &m.peers[from].chunk
	if !r.open || t.complete() || nameOf(message) != t.name(r.index) {
		return false // an answer to a reminder, or to a transfer that was given up
	}
	r.open, r.checking = false, true
	manifest, chunk, reply := t.Manifest, r.index, wire.CopyBuffer(message.Body)
	offset, size := manifest.Extent(chunk)
	var leaf merkle.Hash
	var proven bool
	m.do("store a chunk of a snapshot", func() error {
		defer reply.Release()
		var data []byte
		if data, leaf, proven = checkChunk(manifest, chunk, reply.B); !proven {
			return nil
		}
		return m.store.Receive(offset, data)
	}, func(written bool) {
		r.checking = false
		if !proven {
			m.distrust(from, protocol.BadSnapshot)
		}
		switch {
		case m.fetcher.transfer != t || t.has(chunk):
		case !proven:
			t.again = append(t.again, chunk)
		case !written:
			m.failTransfer()
		default:
			t.Leaves[chunk] = leaf
			t.missing--
			m.status.IncomingBytes += uint64(size)
			m.status.FetchedBytes += uint64(size)
			m.finishIfComplete()
		}
	})
	return true
}

// checkChunk takes a reply: the chunk's Merkle path, and then its bytes.
func checkChunk(manifest Manifest, chunk int, reply []byte) (data []byte, leaf merkle.Hash, proven bool) {
	pathSize := merkle.ProofSize(manifest.Chunks())
	if _, size := manifest.Extent(chunk); len(reply) != pathSize+size {
		return nil, leaf, false
	}
	data = reply[pathSize:]
	leaf = merkle.Leaf(data)
	return data, leaf, merkle.Verify(manifest.Root, leaf, chunk, manifest.Chunks(), reply[:pathSize])
}

func (m *Machine) failTransfer() {
	m.abandon()
	m.fetcher.notBefore = m.replica.Now() + storePause
}

func (m *Machine) finishIfComplete() {
	if t := m.fetcher.transfer; t.complete() {
		m.adopt(Incoming, t.Stored, func(ok bool) {
			if ok {
				m.endTransfer()
			} else {
				m.failTransfer()
			}
		})
	}
}
