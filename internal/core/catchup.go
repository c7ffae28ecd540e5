package core

import (
	"fmt"
	"time"

	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

const (
	maxRequests = 4    // in flight, each to another peer
	maxLookout  = 1024 // heights past the certified one that may be asked for
	// A replica that is only a little behind usually gets the block by itself.
	minFetchDelay = 200 * time.Millisecond
	// After this long the same blocks are asked of another peer. The first
	// answer still counts, so a wrong guess costs only bandwidth.
	minFetchTimeout = 300 * time.Millisecond
	maxFetchTimeout = 5 * time.Second
	// A peer that failed to deliver is left alone for this long.
	fetchPenalty = 2 * time.Second
)

type requestState uint8

const (
	idle requestState = iota
	asked
	checking // the answer is with a job
)

// request is the one fetch that a peer may have open.
type request struct {
	state      requestState
	first, end uint64
	askedAt    time.Duration
	sentAt     time.Duration // later than askedAt after a reminder
	late       bool
}

func (r *request) abandon() {
	if r.state == asked {
		*r = request{}
	}
}

func (r *request) pending() bool { return r.state == checking || r.state == asked && !r.late }

// catchUp is the state of fetching blocks.
type catchUp struct {
	ready      map[uint64]*heldBlock // verified, and waiting for their turn
	readyBytes int
	blockBytes int           // a guess at the next blocks' size; 0 if there is none
	replyTime  time.Duration // a moving average
	nextPeer   int
	// Of all the fetched blocks that have been appended.
	adoptedBytes uint64
	// The certified height at which a peer was first seen to offer more, and when.
	stuckAt    uint64
	stuckSince time.Duration
}

// fetch asks peers for the blocks that this replica lacks.
func (c *Core) fetch() {
	if c.skipping.sync != nil || !c.behind() {
		return
	}
	for pending := c.expireRequests(); pending < maxRequests && c.store.bytes < c.cfg.FetchBytes; pending++ {
		first := c.certified + 1
		for c.covered(first) {
			first++
		}
		// The next block is always asked for, or the others could never leave.
		ahead := first - c.certified - 1
		if ahead > 0 && (ahead >= maxLookout || c.catchUp.readyBytes+c.store.bytes+pending*c.catchUp.blockBytes >= c.cfg.FetchBytes) {
			return
		}
		if !c.ask(first, c.catchUp.blocksPerRequest()) {
			return
		}
	}
}

// behind reports whether it is time to fetch.
func (c *Core) behind() bool {
	u := &c.catchUp
	if c.ranks.offered <= c.certified || c.leaving() {
		u.stuckSince = 0
		return false
	}
	if u.stuckSince == 0 || u.stuckAt != c.certified {
		u.stuckAt, u.stuckSince = c.certified, c.now
	}
	return c.farBehind() || !c.runs(c.certified+1) || c.due(u.stuckSince+max(minFetchDelay, 2*c.pace.latency))
}

// expireRequests gives up on slow peers and counts the remaining requests.
func (c *Core) expireRequests() (pending int) {
	for i := range c.peers {
		r := &c.peers[i].request
		if r.state == asked && !r.late {
			r.late = c.due(r.askedAt + c.fetchTimeout())
		}
		// A peer ignores a request while it serves another, so remind it now and then.
		if r.state == asked && r.late && c.due(r.sentAt+fetchPenalty) {
			c.sendRequest(i, r)
			c.due(c.now + fetchPenalty)
		}
		if r.pending() {
			pending++
		}
	}
	return pending
}

func (c *Core) fetchTimeout() time.Duration {
	return min(max(minFetchTimeout, 4*c.catchUp.replyTime), maxFetchTimeout)
}

func (c *Core) covered(height uint64) bool {
	if c.catchUp.ready[height] != nil {
		return true
	}
	for i := range c.peers {
		if r := &c.peers[i].request; r.pending() && r.first <= height && height < r.end {
			return true
		}
	}
	return false
}

// ask sends a request to the next free peer that claims to have a height.
func (c *Core) ask(first, most uint64) bool {
	u := &c.catchUp
	for range c.peers {
		u.nextPeer = (u.nextPeer + 1) % len(c.peers)
		p := &c.peers[u.nextPeer]
		if !c.supplies(u.nextPeer) || !p.present() || p.request.state != idle || p.status.Certified < first || p.status.Oldest > first || !c.due(p.notBefore) {
			continue
		}
		count := uint64(1)
		for count < most && first+count <= p.status.Certified && !c.covered(first+count) {
			count++
		}
		if r := (request{state: asked, first: first, end: first + count, askedAt: c.now}); c.sendRequest(u.nextPeer, &r) {
			p.request = r
			c.due(c.now + c.fetchTimeout())
			return true
		}
	}
	return false
}

func (c *Core) sendRequest(to int, r *request) bool {
	r.sentAt = c.now
	return c.sendNow(to, wire.LaneVotes, wire.Message{Kind: wire.KindFetch, Epoch: r.first, Round: uint32(r.end - r.first)})
}

func (u *catchUp) blocksPerRequest() uint64 {
	if u.blockBytes == 0 {
		return 4
	}
	return uint64(min(max(replyBytes/u.blockBytes, 1), maxBlocksPerReply))
}

// onBlocks owns frame, which may be nil.
func (c *Core) onBlocks(from int, m *wire.Message, frame *wire.Buffer) {
	p := &c.peers[from]
	if p.request.state != asked || p.request.first != m.Epoch {
		c.spend(from, int64(len(m.Body)))
		frame.Release() // a second answer to a repeated request
		return
	}
	reply, r := m.Body, p.request
	if frame == nil {
		frame = wire.CopyBuffer(reply)
		reply = frame.B
	}
	p.request.state = checking
	var blocks []*heldBlock
	var err error
	job := &Job{Stage: StageCatchUp, HashedBytes: len(reply)}
	job.run = func() {
		blocks, err = c.verifyBlocks(reply, r.first, r.end)
		frame.Release()
	}
	job.finish = func() {
		p.request = request{}
		if err != nil {
			c.accuse(from, protocol.BadBlock)
		}
		if err != nil || len(blocks) == 0 || r.late {
			p.notBefore = c.now + fetchPenalty
		}
		if len(blocks) > 0 {
			c.catchUp.blockBytes = job.HashedBytes / len(blocks)
			// Late answers count only up to the timeout, or one liar could stretch it at will.
			c.catchUp.replyTime += (min(c.now-r.askedAt, c.fetchTimeout()) - c.catchUp.replyTime) / 8
		}
		c.holdFetched(blocks)
	}
	c.start(job)
}

func (c *Core) holdFetched(blocks []*heldBlock) {
	u := &c.catchUp
	for _, b := range blocks {
		c.inspectCertificate(&b.Block)
		if height := b.Header.Height; height <= c.certified || u.ready[height] != nil {
			c.release(b.content)
		} else {
			u.ready[height] = b
			u.readyBytes += b.bytes
		}
	}
}

// adoptFetched appends the fetched blocks that are next in line.
func (c *Core) adoptFetched() {
	u := &c.catchUp
	for b := u.ready[c.certified+1]; b != nil && c.err == nil && c.skipping.sync == nil; b = u.ready[c.certified+1] {
		c.adopt(b)
	}
}

// takeFetched removes a height from the ready blocks and returns it, or nil.
func (u *catchUp) takeFetched(height uint64) *heldBlock {
	b := u.ready[height]
	if b != nil {
		delete(u.ready, height)
		u.readyBytes -= b.bytes
	}
	return b
}

func (c *Core) adopt(b *heldBlock) {
	h := &b.Header
	switch {
	case h.Height <= c.tip.Height && h.Hash() == c.unsealed[0].hash:
		c.sealNext(b.Certificate) // which drops the copy
	case h.Height == c.tip.Height+1 && h.Parent == c.tip.Hash():
		c.catchUp.takeFetched(h.Height)
		c.certified = h.Height
		c.stats.FetchedBlocks++
		c.pace.latency /= 2 // what it has learnt is of epochs that it no longer runs
		c.catchUp.adoptedBytes += uint64(b.bytes)
		c.cfg.Window.Append(b.IDs)
		c.pool.Commit(b.IDs, mempool.Position{Index: h.FirstIndex, Height: h.Height}, mempool.Unknown)
		c.extend(b, 0)
	default:
		c.fail(fmt.Errorf("the certified block %d contradicts this replica's ledger: "+
			"more than f replicas are faulty, or this data folder is from another run of the cluster", h.Height))
	}
}

// farBehind reports whether the peers have dropped the epochs that come next.
func (c *Core) farBehind() bool { return c.ranks.height > c.tip.Height+uint64(c.cfg.Overlap) }

// Lag reports whether the replica is catching up, and whether it cannot because its
// peers have pruned what it lacks and none can serve a checkpoint.
func (c *Core) Lag() (catchingUp, stranded bool) {
	return c.farBehind() || c.belowPeers() || !c.WindowWhole(), c.skipping.stranded
}
