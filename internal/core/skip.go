package core

import (
	"maps"
	"slices"

	"github.com/mibft/mib/internal/core/checkpoint"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/wire"
)

// skipping is the state of starting from a checkpoint.
type skipping struct {
	trial    checkpoint.Trial
	stranded bool
	lists    *checkpoint.Fetcher
	claims   []checkpoint.Claim

	sync   *checkpoint.Sync // nil unless one is under way
	anchor *heldBlock
	runEnd uint64 // the log index up to which the ledger has IDs, staged ones included

	// The log's length from which on the window is whole. It can lie past a
	// checkpoint, and is then reached by fetching blocks.
	wholeAt uint64
}

// SyncStats describes the replica's starts from a checkpoint.
type SyncStats struct {
	Syncing bool // it is skipping, or still lacks a part of the window
	// While it is: how many IDs of the window are here, of how many.
	SyncedIDs, WindowIDs       uint64
	Checkpoints, SkippedBlocks uint64
}

func (c *Core) startSkipping(firstID uint64) {
	c.skipping.lists = checkpoint.NewFetcher(seam{c}, c.certifies, c.cfg.N, c.cfg.FetchBytes)
	c.startWindowAt(firstID)
}

func (c *Core) startWindowAt(first uint64) {
	if c.skipping.wholeAt = 0; first > 0 {
		c.skipping.wholeAt = first + uint64(c.cfg.DuplicateWindow)
	}
}

// takesPart reports whether the replica may speak in epochs and admit transactions.
// With a part of the window missing, it would commit a repeat that the others drop.
func (c *Core) takesPart() bool { return c.skipping.sync == nil && c.tip.End() >= c.skipping.wholeAt }

// skip decides whether to start from a checkpoint, and takes a sync as far as it can go.
func (c *Core) skip() {
	k := &c.skipping
	if k.sync == nil && !c.belowPeers() {
		k.trial, k.stranded = checkpoint.Trial{}, false
		return
	}
	survey := c.survey()
	if k.sync == nil {
		at := checkpoint.Progress{Height: c.certified, Bytes: c.catchUp.adoptedBytes}
		verdict, until := k.trial.Judge(c.now, &survey, at, c.cfg.PreferBlocks)
		if k.stranded = verdict == checkpoint.Stranded; verdict != checkpoint.Skip {
			c.due(until)
			return
		}
		c.beginSync()
	}
	c.offerFetched(&survey)
	c.stageLists()
	if k.sync.Done(&survey) {
		c.install()
		c.skip() // the peers may have pruned the next block too
		return
	}
	k.sync.Ask(&survey)
	if pending, height := c.expireRequests(), k.sync.Wanted(&survey); pending == 0 && height > 0 {
		c.ask(height, 1)
	}
}

// belowPeers reports whether a correct peer has pruned the next block.
func (c *Core) belowPeers() bool {
	pruned := 0
	for i := range c.voters() {
		if c.peers[i].status.Oldest > c.certified+1 {
			pruned++
		}
	}
	return pruned >= c.q.OneCorrect()
}

func (c *Core) survey() checkpoint.Survey {
	claims := c.skipping.claims[:0]
	for i := range c.voters() {
		if p := &c.peers[i]; i != c.cfg.Self {
			claims = append(claims, checkpoint.Claim{Status: p.status, Peer: i, Present: p.present(), Lists: p.version >= wire.KindIDs.Version()})
		}
	}
	c.skipping.claims = claims
	return checkpoint.NewSurvey(claims, c.cfg.F, c.certified, c.tip.Height)
}

// beginSync parks the pending transactions, since the skipped blocks may hold them.
func (c *Core) beginSync() {
	k := &c.skipping
	k.runEnd = c.certifiedEnd()
	k.sync = checkpoint.Begin(k.lists, uint64(c.cfg.DuplicateWindow), k.runEnd, c.cfg.PreferBlocks)
	for _, e := range c.epochs {
		c.pool.Withdraw(&e.own)
	}
	c.gaps.parked = append(c.gaps.parked, c.pool.Drain(c.cfg.Window.Next())...)
}

// certifiedEnd is the length of the log up to the last certified block.
func (c *Core) certifiedEnd() uint64 {
	if len(c.unsealed) > 0 {
		return c.unsealed[0].firstIndex
	}
	return c.tip.End()
}

// knownEnd is a length that the log has reached for certain.
func (c *Core) knownEnd() uint64 {
	var goal block.Header
	if sync := c.skipping.sync; sync != nil {
		goal = sync.Goal()
	}
	return max(c.tip.End(), goal.End())
}

// offerFetched shows the sync the blocks that have arrived, and keeps only its anchor.
func (c *Core) offerFetched(survey *checkpoint.Survey) {
	k := &c.skipping
	for _, height := range slices.Sorted(maps.Keys(c.catchUp.ready)) {
		b := c.catchUp.takeFetched(height)
		if height > c.tip.Height && k.sync.Offer(&b.Header, survey) {
			b, k.anchor = k.anchor, b
		}
		if b != nil {
			c.release(b.content)
		}
	}
}

// stageLists passes the lists that are next in line to the window and the disk.
func (c *Core) stageLists() {
	for c.store.bytes < c.cfg.FetchBytes {
		list := c.skipping.sync.Next()
		if list == nil {
			return
		}
		c.extendRun(list)
		c.queueWrite(pendingWrite{Write: Write{List: list}, held: &heldBlock{bytes: checkpoint.Size(list)}})
	}
}

// extendRun adds a block's IDs to the window, which starts afresh at a gap.
func (c *Core) extendRun(b *block.Block) {
	k, w, h := &c.skipping, c.cfg.Window, &b.Header
	if h.FirstIndex != k.runEnd {
		w.Reset(h.FirstIndex)
		c.startWindowAt(h.FirstIndex)
		c.gaps.blocks = nil
	}
	// The own blocks that had no certificate are in the window already.
	w.Append(b.IDs[min(w.Next()-h.FirstIndex, uint64(len(b.IDs))):])
	k.runEnd = h.End()
	c.inspectCertificate(b)
}

// install makes the anchor the tip. Its epoch opens only once it is stored, so that
// the journal never runs far ahead of the ledger.
func (c *Core) install() {
	k := &c.skipping
	b := k.anchor
	k.sync, k.anchor, k.trial = nil, nil, checkpoint.Trial{}
	k.lists.Clear()
	c.extendRun(&b.Block)
	c.stats.Checkpoints++
	c.stats.SkippedBlocks += b.Header.Height - 1 - c.tip.Height
	c.certified, c.unsealed = b.Header.Height, nil
	c.forgetChanges(&b.Header)
	c.extend(b, 0)
	c.store.writes[len(c.store.writes)-1].Install = true
}

func (c *Core) syncStats(s *SyncStats) {
	k := &c.skipping
	if s.Syncing = !c.takesPart(); k.sync != nil {
		goal := k.sync.Goal()
		s.WindowIDs = min(uint64(c.cfg.DuplicateWindow), goal.End())
		s.SyncedIDs = s.WindowIDs - k.sync.Missing()
	} else if s.Syncing {
		s.WindowIDs = uint64(c.cfg.DuplicateWindow)
		s.SyncedIDs = s.WindowIDs - (k.wholeAt - c.tip.End())
	}
}
