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

	// What a byte costs of a peer's time. While blocks are being made, a peer gets
	// 16 MB/s and half of what they hold; and 2 MB/s of what it has had already.
	idleTimePerByte   = 2 * time.Nanosecond
	busyTimePerByte   = 64 * time.Nanosecond
	repeatTimePerByte = 512 * time.Nanosecond
	serveTimePerReply = time.Millisecond
	serveBurst        = 500 * time.Millisecond // of unused time is saved up
	busyFor           = time.Second            // after a block
)

// service is a peer's one open fetch, as its server sees it.
type service struct {
	open, reading bool
	first, end    uint64
	reply         *wire.Buffer // waiting for room on the link
	notBefore     time.Duration
	servedUpTo    uint64 // on this connection
	servedIn      uint64 // which one that is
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
	if s.open {
		c.spendOnIgnored(from)
		return
	}
	s.open, s.first, s.end = true, first, first+uint64(count)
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
		if s.servedIn != session {
			s.servedIn, s.servedUpTo = session, 0
		}
		c.chargeService(p, len(reply.B), first > max(p.status.Certified, s.servedUpTo))
		s.servedUpTo = max(s.servedUpTo, first)
		if session == p.session {
			s.reply = reply
		} else {
			reply.Release()
		}
	}})
}

// chargeService makes a peer wait for its next reply. What it needs, as far as
// can be told, is cheaper than what it has had or claims to have.
func (c *Core) chargeService(p *peer, bytes int, needed bool) {
	needed = needed && !p.allowance.pausedLately(c.now) // else each pause would buy it a catch-up
	perReply, perByte := 16*serveTimePerReply, repeatTimePerByte
	if needed {
		perReply, perByte = serveTimePerReply, busyTimePerByte
	}
	if needed && c.now-c.pace.blockAt >= busyFor {
		perByte = idleTimePerByte
	}
	p.service.notBefore = max(p.service.notBefore, c.now-serveBurst) + perReply + time.Duration(bytes)*perByte
	p.counts.ServedBytes += uint64(bytes)
}

// creditService lets laggards gain on the log however fast it grows.
func (c *Core) creditService(blockBytes int) {
	for i := range c.peers {
		s := &c.peers[i].service
		s.notBefore = max(s.notBefore-time.Duration(blockBytes/2)*busyTimePerByte, c.now-serveBurst)
	}
}
