package snapshot

import (
	"errors"
	"fmt"
	"time"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

const (
	// One peer is served at most 62.5 MB/s and 1,000 chunks a second. Once it has
	// had a snapshot twice over, it gets that one at 1 MB/s.
	serveTimePerChunk = time.Millisecond
	serveTimePerByte  = 16 * time.Nanosecond
	greedyTimePerByte = time.Microsecond
	fairCopies        = 2
	// A snapshot counts as being read for this long after a request.
	readLease = 30 * time.Second
)

// chunkName is a chunk as messages name it.
type chunkName struct {
	position uint64
	root     merkle.Hash
	index    uint32
}

func nameOf(message *wire.Message) chunkName {
	return chunkName{message.Epoch, merkle.Hash(message.Proof), message.Round}
}

func (n chunkName) message(kind wire.Kind, body []byte) wire.Message {
	return wire.Message{Kind: kind, Epoch: n.position, Round: n.index, Proof: n.root[:], Body: body}
}

// service is a peer's requests as their server sees them. A new one replaces one that waits.
type service struct {
	wanted    chunkName // zero for none
	reading   bool
	answering chunkName    // zero once the connection that asked is gone
	reply     *wire.Buffer // waiting for room on the link
	notBefore time.Duration
}

func (s *service) abandon() {
	s.reply.Release()
	s.wanted, s.answering, s.reply = chunkName{}, chunkName{}, nil
}

// onGetChunk leaves a request for a snapshot that is gone unanswered: the next offer tells the peer.
func (m *Machine) onGetChunk(from int, message *wire.Message) {
	name := nameOf(message)
	switch h := m.holding(name); {
	case h == nil:
	case int64(name.index) >= int64(h.Chunks()):
		m.replica.Accuse(from, protocol.Malformed)
	default:
		h.readUntil, m.peers[from].service.wanted = m.replica.Now()+readLease, name
		m.serving = true
	}
}

func (m *Machine) holding(name chunkName) *held {
	if h := m.find(name.position); h != nil && h.Root == name.root {
		return h
	}
	return nil
}

// serve reads and sends the chunks that peers have asked for.
func (m *Machine) serve() {
	if !m.serving {
		return
	}
	m.serving = false
	for to := range m.peers {
		s := &m.peers[to].service
		if s.reply != nil && m.replica.Send(to, wire.LaneBlocks, s.answering.message(wire.KindChunk, s.reply.B)) {
			s.reply.Release()
			s.reply = nil
		}
		switch h := m.holding(s.wanted); {
		case s.reading || s.reply != nil:
		case h == nil:
			s.wanted = chunkName{}
			continue
		case m.replica.Due(s.notBefore):
			m.read(to, h)
		}
		m.serving = true
	}
}

// read checks what it has read, so that a bad disk does not look like a lie.
func (m *Machine) read(to int, h *held) {
	s := &m.peers[to].service
	s.reading, s.answering, s.wanted = true, s.wanted, chunkName{}
	manifest, chunk := h.Manifest, int(s.answering.index)
	offset, size := manifest.Extent(chunk)
	reply := wire.GetBuffer(merkle.ProofSize(manifest.Chunks()) + size)
	data, leaf := reply.B[len(h.tree.AppendProof(reply.B[:0], chunk)):], h.Leaves[chunk]

	perByte := serveTimePerByte
	if h.served[to] += uint64(size); h.served[to] > fairCopies*h.Size {
		perByte = greedyTimePerByte
	}
	s.notBefore = m.replica.Now() + serveTimePerChunk + time.Duration(size)*perByte

	var err error
	m.replica.Run(func() {
		if err = m.store.Read(manifest, offset, data); err == nil && merkle.Leaf(data) != leaf {
			err = fmt.Errorf("chunk %d is %w", chunk, ErrDamaged)
		}
	}, func() {
		s.reading = false
		switch {
		case errors.Is(err, ErrDamaged):
			m.Damaged(manifest, err)
		case err != nil:
			m.replica.Warn(fmt.Errorf("cannot serve the snapshot at position %d: %w", manifest.Position, err))
		case s.answering != chunkName{}:
			s.reply, reply = reply, nil
			m.status.ServedBytes += uint64(size)
		}
		reply.Release()
	})
}
