package core

import (
	"fmt"
	"slices"
	"time"

	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

const (
	// After this long another peer is asked too. The first answer still counts.
	repairTimeout = 500 * time.Millisecond
	// A peer that has not helped is left alone for this long.
	repairPenalty = 3 * time.Second
	// Repairs fetch at most 50 MB/s, and make 100 requests a second.
	repairTimePerByte    = 20 * time.Nanosecond
	repairTimePerRequest = 10 * time.Millisecond
)

// repair is the state of fetching again the blocks that the disk has damaged.
type repair struct {
	damaged []uint64 // heights, rising
	next    uint64   // where the search goes on, so that a hopeless block holds up no other
	askAt   time.Duration
	asks    []repairAsk // by peer
}

// repairAsk is the one request for a repair that a peer may have open.
type repairAsk struct {
	state      requestState
	first, end uint64
	session    uint64
	notBefore  time.Duration
}

// SetDamaged takes over the heights of the stored blocks that cannot be read, in
// rising order. It replaces the list that it was given before.
func (c *Core) SetDamaged(heights []uint64) { c.repair.damaged = heights }

// askForRepairs keeps one request going, to peers chosen at random.
func (c *Core) askForRepairs() {
	r := &c.repair
	if len(r.damaged)+len(c.gaps.heights) == 0 || !c.due(r.askAt) {
		return
	}
	if r.asks == nil {
		r.asks = make([]repairAsk, c.cfg.N)
	}
	start := c.cfg.Random.IntN(c.cfg.N)
	for i := range c.cfg.N {
		if c.askForRepair((start + i) % c.cfg.N) {
			r.askAt = c.now + repairTimeout
			c.due(r.askAt)
			return
		}
	}
}

func (c *Core) askForRepair(to int) bool {
	p, a := &c.peers[to], &c.repair.asks[to]
	if a.state == asked && a.session != p.session {
		*a = repairAsk{}
	}
	// A peer serves one request at a time, and catching up comes first.
	if !p.present() || p.request.state != idle || a.state == checking || !c.due(a.notBefore) {
		return false
	}
	// An open request is repeated as it is, so that its answer counts however late.
	ask, found := *a, a.state == asked
	for _, wanted := range [][]uint64{c.gaps.heights, c.repair.damaged} {
		if !found {
			ask.first, ask.end, found = nextRun(wanted, c.repair.next, p.status.Oldest, min(p.status.Certified, c.servable))
		}
	}
	if !found || !c.sendNow(to, wire.LaneVotes, wire.Message{Kind: wire.KindFetch, Epoch: ask.first, Round: uint32(ask.end - ask.first)}) {
		return false
	}
	ask.state, ask.session, ask.notBefore = asked, p.session, c.now+repairPenalty
	*a, c.repair.next = ask, ask.first+1
	return true
}

// nextRun returns consecutive heights of a rising list that lie from low to high:
// the first from a given height on, or else the first of all.
func nextRun(heights []uint64, from, low, high uint64) (first, end uint64, found bool) {
	for _, start := range []uint64{max(from, low), low} {
		at, _ := slices.BinarySearch(heights, start)
		if at == len(heights) || heights[at] > high {
			continue
		}
		first = heights[at]
		for end = first; at < len(heights) && heights[at] == end && end <= high && end-first < maxBlocksPerReply; at++ {
			end++
		}
		return first, end, true
	}
	return 0, 0, false
}

// onRepairReply reports whether a message answers a request for a repair. It keeps
// no reference to the message.
func (c *Core) onRepairReply(from int, m *wire.Message) bool {
	if c.repair.asks == nil {
		return false
	}
	a, other := &c.repair.asks[from], &c.peers[from].request
	if a.state != asked || a.first != m.Epoch || other.state == asked && other.first == m.Epoch {
		return false
	}
	a.state = checking
	reply, first, end := wire.CopyBuffer(m.Body), a.first, a.end
	var blocks []*heldBlock
	var bad, failed error
	job := &Job{Stage: StageCatchUp, HashedBytes: len(reply.B)}
	job.run = func() {
		blocks, bad = c.verifyBlocks(reply.B, first, end)
		reply.Release()
		for _, b := range blocks {
			if err := c.cfg.Disk.Repair(&b.Block); err != nil {
				failed = fmt.Errorf("cannot repair block %d: %w", b.Header.Height, err)
			}
		}
	}
	job.finish = func() {
		*a = repairAsk{}
		if bad != nil {
			c.accuse(from, protocol.BadBlock)
		}
		if failed != nil {
			c.cfg.Host.Warn(failed)
		}
		if bad != nil || failed != nil || len(blocks) == 0 {
			a.notBefore = c.now + repairPenalty
		}
		c.afterRepair(blocks)
	}
	c.start(job)
	return true
}

// afterRepair strikes blocks off. The driver names again any that is still damaged.
func (c *Core) afterRepair(blocks []*heldBlock) {
	r := &c.repair
	r.askAt = c.now + repairTimePerRequest
	for _, b := range blocks {
		if at, found := slices.BinarySearch(r.damaged, b.Header.Height); found {
			r.damaged = slices.Delete(r.damaged, at, at+1)
		}
		c.fillGap(&b.Block)
		r.askAt += time.Duration(b.bytes) * repairTimePerByte
		c.release(b.content)
	}
}
