package core

import (
	"fmt"
	"time"

	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

const (
	// A reply takes no further block once it has this many bytes.
	replyBytes        = 1 << 20
	maxBlocksPerReply = 128
	// One peer is served at most 500 MB/s, and 1,000 replies a second.
	serveTimePerByte  = 2 * time.Nanosecond
	serveTimePerReply = time.Millisecond
)

// service is a peer's one open fetch, as its server sees it.
type service struct {
	open, reading bool
	first, end    uint64
	reply         *wire.Buffer // waiting for room on the link
	notBefore     time.Duration
}

func (s *service) abandon() {
	s.reply.Release()
	s.open, s.reply = false, nil
}

func (c *Core) onFetch(from int, first uint64, count uint32) {
	s := &c.peers[from].service
	if count == 0 || count > maxBlocksPerReply || first == 0 || first+uint64(count) < first {
		c.accuse(from, protocol.Malformed)
		return
	}
	if !s.open {
		s.open, s.first, s.end = true, first, first+uint64(count)
	}
}

// serve reads and sends the blocks that peers have asked for.
func (c *Core) serve() {
	for to := range c.peers {
		s := &c.peers[to].service
		switch {
		case !s.open || s.reading:
		case s.reply != nil:
			if c.sendNow(to, wire.LaneBlocks, wire.Message{Kind: wire.KindBlocks, Epoch: s.first, Body: s.reply.B}) {
				s.abandon()
			}
		case c.due(s.notBefore):
			c.read(&c.peers[to])
		}
	}
}

func (c *Core) read(p *peer) {
	s, session := &p.service, p.session
	first, end := s.first, min(s.end, c.servable+1)
	if first < c.oldest {
		end = first // its next Status tells the peer why
	}
	s.reading = true
	var reply *wire.Buffer
	var err error
	run := func() { reply, err = encodeBlocks(c.cfg.Disk, first, end) }
	c.start(&Job{Stage: StageCatchUp, run: run, finish: func() {
		if err != nil {
			c.cfg.Host.Warn(fmt.Errorf("cannot serve blocks from height %d to a peer: %w", first, err))
		}
		s.reading = false
		s.notBefore = c.now + serveTimePerReply + time.Duration(len(reply.B))*serveTimePerByte
		if session == p.session {
			s.reply = reply
		} else {
			reply.Release()
		}
	}})
}
