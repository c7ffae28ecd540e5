package core

// Stats counts what the core has done since it started.
type Stats struct {
	Height, Committed, Certified, Stable uint64
	OpenEpochs                           int

	OneStepDecisions, BackupDecisions, Coins          uint64
	AcceptedProposals, RejectedProposals, OwnRejected uint64
	ProposedBytes, DuplicateBytes                     uint64
	SavedBytes                                        uint64 // by compressing the own proposals
	ShardRequests                                     uint64 // broadcasts in which it asked the witnesses
	HandedOverTxs, FetchedBlocks                      uint64
	MempoolTxs, QueuedBlocks                          int

	SyncStats
}

// Stats returns the current figures.
func (c *Core) Stats() Stats {
	s := c.stats
	c.syncStats(&s.SyncStats)
	s.Height, s.Committed = c.stored.Height, c.stored.End()
	s.Certified, s.Stable = c.servable, c.stable
	s.MempoolTxs, s.QueuedBlocks = c.pool.Len(), int(c.tip.Height-c.stored.Height)
	for _, e := range c.epochs {
		if e.number > c.stable {
			s.OpenEpochs++
		}
	}
	return s
}

// PeerCounts is what one replica has cost this one since it started.
type PeerCounts struct {
	BatchBytes   uint64 // committed from its batches, in the blocks assembled here
	HandedBytes  uint64 // handed over by it, and committed from the own batches
	RefusedBytes uint64 // handed over by it, and dropped
	ServedBytes  uint64 // fetched by it
	ShedShards   uint64
	Pauses       uint64
}

// PeerCounts returns the figures of a replica, which may be this one.
func (c *Core) PeerCounts(replica int) PeerCounts {
	counts := c.peers[replica].counts
	counts.HandedBytes = c.pool.HandedIn(replica)
	return counts
}

// Footprint sizes the state that peers can make a replica hold.
type Footprint struct {
	Epochs         int // open and lingering
	Roots          int // the most in one broadcast
	Rounds         int // the most in one agreement
	Coins          int // the most in one agreement
	FetchedBytes   int
	UnvouchedBytes int
	HandedBytes    int // the most from one peer
}

// Footprint measures the core. It walks all state, so it is for tests.
func (c *Core) Footprint() Footprint {
	f := Footprint{Epochs: len(c.epochs), FetchedBytes: c.catchUp.readyBytes + c.skipping.lists.Held()}
	for _, e := range c.epochs {
		for i := range e.slots {
			s := &e.slots[i]
			f.Roots = max(f.Roots, s.broadcast.Roots())
			f.Rounds = max(f.Rounds, s.agreement.Rounds())
			f.Coins = max(f.Coins, len(s.coins))
		}
	}
	for i := range c.peers {
		f.HandedBytes = max(f.HandedBytes, c.peers[i].handOver.pending)
		f.UnvouchedBytes += c.unvouched(i)
	}
	return f
}
