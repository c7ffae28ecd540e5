package core

import (
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/ledger/block"
)

// gaps are the blocks whose IDs the duplicate window lacks, because they were
// damaged at start. With a gap this replica could let a duplicate through, so it
// assembles no block and admits no transaction. It still votes, which does not
// depend on the window, and follows the log by fetching.
type gaps struct {
	blocks damages
	open   bool
	parked []*mempool.Ticket
}

// MissIDs says that the window holds placeholders for a block that ends before a
// log index. Call it in rising order, before any input.
func (c *Core) MissIDs(height, end uint64) {
	g := &c.gaps
	g.blocks, g.open = append(g.blocks, Damage{height, end}), true
}

// WindowWhole reports whether the duplicate window can be relied on.
func (c *Core) WindowWhole() bool { return !c.gaps.open && c.takesPart() }

// park holds a ticket until the window is whole. The log may move on by more than
// the window meanwhile, so the ticket has to know when it came.
func (c *Core) park(t *mempool.Ticket) {
	if t.Since == nil {
		since := c.knownEnd()
		t.Since = &since
	}
	c.gaps.parked = append(c.gaps.parked, t)
}

func (c *Core) fillGap(b *block.Block) {
	if c.gaps.blocks.remove(b.Header.Height) {
		c.cfg.Window.Fill(b.Header.FirstIndex, b.IDs)
	}
}

// closeGaps goes back to work once each gap is filled or has left the window.
func (c *Core) closeGaps() {
	g := &c.gaps
	if !g.open && len(g.parked) == 0 || !c.takesPart() {
		return
	}
	for len(g.blocks) > 0 && g.blocks[0].End+uint64(c.cfg.DuplicateWindow) <= c.cfg.Window.Next() {
		g.blocks = g.blocks[1:]
	}
	if len(g.blocks) > 0 {
		return
	}
	if g.open {
		c.cfg.Window.Relink()
	}
	parked := g.parked
	*g = gaps{}
	for _, t := range parked {
		c.admit(t)
	}
}
