package core

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mibft/mib/internal/core/checkpoint"
	"github.com/mibft/mib/ledger/block"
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

// Damage is a stored block that cannot be read in full.
type Damage struct {
	Height uint64
	End    uint64 // the log index after it; 0 if that is lost, or the block is empty
}

// damages are in the order of their heights.
type damages []Damage

// from returns those at a height and above.
func (list damages) from(height uint64) damages {
	at, _ := slices.BinarySearchFunc(list, height, func(d Damage, height uint64) int { return cmp.Compare(d.Height, height) })
	return list[at:]
}

func (list *damages) remove(height uint64) (found bool) {
	rest := list.from(height)
	if found = len(rest) > 0 && rest[0].Height == height; found {
		at := len(*list) - len(rest)
		*list = slices.Delete(*list, at, at+1)
	}
	return found
}

// repair is the state of fetching again the blocks that the disk has damaged.
type repair struct {
	damaged damages
	next    uint64 // where the search goes on, so that a hopeless block holds up no other
	askAt   time.Duration
	asks    []repairAsk // by peer
}

// repairAsk is the one request for a repair that a peer may have open.
type repairAsk struct {
	state      requestState
	first, end uint64 // heights
	// The answer's kind, and what it names: first, or for IDs alone a log index.
	kind      wire.Kind
	key       uint64
	session   uint64
	notBefore time.Duration
}

// SetDamaged takes over a list in the order of heights. It replaces the one before.
func (c *Core) SetDamaged(list []Damage) { c.repair.damaged = list }

// askForRepairs keeps one request going, to peers chosen at random.
func (c *Core) askForRepairs() {
	r := &c.repair
	if len(r.damaged)+len(c.gaps.blocks) == 0 || c.skipping.sync != nil || !c.due(r.askAt) {
		return
	}
	if r.asks == nil {
		r.asks = make([]repairAsk, len(c.peers))
	}
	start := c.cfg.Random.IntN(len(c.peers))
	for i := range c.peers {
		if c.askForRepair((start + i) % len(c.peers)) {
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
	ask := *a
	if ask.state == idle {
		ask = cmp.Or(c.chooseRepair(p, c.gaps.blocks, c.tip.Height+1), c.chooseRepair(p, c.repair.damaged, c.oldest))
	}
	if ask.state == idle || !c.sendRepairAsk(to, &ask) {
		return false
	}
	ask.session, ask.notBefore = p.session, c.now+repairPenalty
	*a, c.repair.next = ask, ask.first+1
	return true
}

func (c *Core) sendRepairAsk(to int, a *repairAsk) bool {
	if a.kind == wire.KindIDs {
		return c.skipping.lists.AskAside(to, a.key)
	}
	return c.sendNow(to, wire.LaneVotes, wire.Message{Kind: wire.KindFetch, Epoch: a.first, Round: uint32(a.end - a.first)})
}

// chooseRepair returns the next request that a peer can answer, or an idle one.
// Below the height bodiesFrom the IDs will do, which peers retain for longer.
func (c *Core) chooseRepair(p *peer, list damages, bodiesFrom uint64) repairAsk {
	last := min(p.status.Certified, c.servable)
	for _, rest := range []damages{list.from(c.repair.next), list} {
		if len(rest) > 0 && p.version >= wire.KindIDs.Version() {
			if d := rest[0]; d.Height < bodiesFrom && d.Height <= last && d.End > 0 {
				return repairAsk{state: asked, first: d.Height, end: d.Height + 1, kind: wire.KindIDs, key: d.End - 1}
			}
		}
		if rest = rest.from(p.status.Oldest); len(rest) == 0 || rest[0].Height > last {
			continue
		}
		ask := repairAsk{state: asked, first: rest[0].Height, end: rest[0].Height, kind: wire.KindBlocks, key: rest[0].Height}
		for _, d := range rest[:min(len(rest), maxBlocksPerReply)] {
			if d.Height == ask.end && d.Height <= last {
				ask.end++
			}
		}
		return ask
	}
	return repairAsk{}
}

// onRepairReply reports whether a message answers a request for a repair. It keeps
// no reference to the message.
func (c *Core) onRepairReply(from int, m *wire.Message) bool {
	if c.repair.asks == nil {
		return false
	}
	a, other := &c.repair.asks[from], &c.peers[from].request
	if a.state != asked || a.kind != m.Kind || a.key != m.Epoch || m.Kind == wire.KindBlocks && other.state == asked && other.first == m.Epoch {
		return false
	}
	a.state = checking
	reply, ask := wire.CopyBuffer(m.Body), *a
	var blocks []*block.Block
	var held []*heldBlock
	var bad, failed error
	job := &Job{Stage: StageCatchUp, HashedBytes: len(reply.B)}
	job.run = func() {
		blocks, held, bad = c.verifyRepair(reply.B, &ask)
		reply.Release()
		for _, b := range blocks {
			if err := c.cfg.Disk.Repair(b); err != nil {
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
		c.repair.askAt = c.now + repairTimePerRequest + time.Duration(job.HashedBytes)*repairTimePerByte
		// The driver names again any block that is still damaged.
		for _, b := range blocks {
			c.repair.damaged.remove(b.Header.Height)
			c.fillGap(b)
		}
		for _, b := range held {
			c.release(b.content)
		}
	}
	c.start(job)
	return true
}

// verifyRepair returns the good blocks of an answer, and what holds their bodies.
func (c *Core) verifyRepair(reply []byte, ask *repairAsk) (blocks []*block.Block, held []*heldBlock, err error) {
	if ask.kind == wire.KindIDs {
		// A peer that has pruned the list sends its oldest instead.
		blocks, err = checkpoint.Verify(reply, ask.key, c.certifies)
		return slices.DeleteFunc(blocks, func(b *block.Block) bool { return b.Header.Height != ask.first }), nil, err
	}
	held, err = c.verifyBlocks(reply, ask.first, ask.end)
	for _, b := range held {
		blocks = append(blocks, &b.Block)
	}
	return blocks, held, err
}
