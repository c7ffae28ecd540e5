package core

import (
	"fmt"

	"github.com/mibft/mib/internal/core/checkpoint"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// listService is a peer's one open request for ID lists. It shares the time budget
// of the peer's service of blocks.
type listService struct {
	open, reading, read bool
	index               uint64
	count               uint32
	reply               []byte // once read, while it waits for room on the link
	servedIDs           int    // on this connection
}

func (s *listService) abandon() { *s = listService{reading: s.reading} }

func (c *Core) onFetchIDs(from int, index uint64, count uint32) {
	if s := &c.peers[from].lists; count == 0 {
		c.accuse(from, protocol.Malformed)
	} else if !s.open {
		s.open, s.index, s.count = true, index, count
	} else {
		c.spendOnIgnored(from)
	}
}

// serveLists reads and sends the ID lists that peers have asked for.
func (c *Core) serveLists() {
	for to := range c.peers {
		p := &c.peers[to]
		switch s := &p.lists; {
		case !s.open || s.reading:
		case s.read:
			if c.sendNow(to, wire.LaneBlocks, wire.Message{Kind: wire.KindIDs, Epoch: s.index, Body: s.reply}) {
				*s = listService{servedIDs: s.servedIDs}
			}
		case c.due(p.service.notBefore):
			c.readLists(p)
		}
	}
}

func (c *Core) readLists(p *peer) {
	s, session := &p.lists, p.session
	index, count, certified := s.index, s.count, c.servable
	s.reading = true
	var reply []byte
	var ids int
	var err error
	run := func() {
		// A block that has been pruned since gets no answer, and its asker a newer Status.
		if last, _, gone := c.cfg.Disk.Header(certified); gone == nil {
			reply, ids, err = checkpoint.Answer(c.cfg.Disk.IDsFrom, index, count, last.End())
		}
	}
	c.start(&Job{Stage: StageCatchUp, run: run, finish: func() {
		if err != nil {
			c.cfg.Host.Warn(fmt.Errorf("cannot serve the IDs from log index %d to a peer: %w", index, err))
		}
		s.reading = false
		// A sync takes one window, and some more to follow the log meanwhile.
		c.chargeService(p, len(reply), s.servedIDs < 2*c.cfg.DuplicateWindow+checkpoint.ReplyBytes/checkpoint.IDSize)
		if session == p.session {
			s.read, s.reply, s.servedIDs = true, reply, s.servedIDs+ids
		}
	}})
}
