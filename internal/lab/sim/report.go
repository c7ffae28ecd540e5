package sim

import (
	"time"

	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// Report is what happened in a run, as far as correct replicas are concerned.
type Report struct {
	Trace   uint64        // a hash of every delivery and block; equal for equal runs
	Elapsed time.Duration // virtual time up to the last block
	Counts
	Accusations map[protocol.FaultKind]uint64
	Traffic     Traffic
	Stages      [core.StageCount]Span
}

// Counts are the figures that add up over runs.
type Counts struct {
	Blocks uint64 `json:"blocks"`
	Txs    uint64 `json:"txs"`
	Frames uint64 `json:"frames"`

	OneStepDecisions uint64 `json:"one_step_decisions"`
	BackupDecisions  uint64 `json:"backup_decisions"`
	Coins            uint64 `json:"coins"`
	RejectedOwn      uint64 `json:"rejected_own"`
	HandedOverTxs    uint64 `json:"handed_over_txs"`
	ProposedBytes    uint64 `json:"proposed_bytes"`
	DuplicateBytes   uint64 `json:"duplicate_bytes"`
	SavedBytes       uint64 `json:"saved_bytes"` // by compression
	ShardRequests    uint64 `json:"shard_requests"`
	FetchedBlocks    uint64 `json:"fetched_blocks"`
	Repairs          uint64 `json:"repairs"`
	WindowGaps       uint64 `json:"window_gaps"` // damaged ID lists met at a start

	Checkpoints uint64 `json:"checkpoints"`
	Rollbacks   uint64 `json:"rollbacks"` // that their victims reported

	FetchedSnapshots uint64 `json:"fetched_snapshots"` // and restored
	Divergences      uint64 `json:"divergences"`

	Crashes    uint64 `json:"crashes"`
	Blackouts  uint64 `json:"blackouts"` // crashes of all replicas at once
	LostWrites uint64 `json:"lost_writes"`
	Cuts       uint64 `json:"cuts"`
	Stalls     uint64 `json:"stalls"`
	FullQueues uint64 `json:"full_queues"`
	Pauses     uint64 `json:"pauses"`     // of reading from a peer
	Reconnects uint64 `json:"reconnects"` // for the sake of shed shards
	Retries    uint64 `json:"retries"`
	TooOld     uint64 `json:"too_old"`
}

func (c *Counts) fields() []*uint64 {
	return []*uint64{
		&c.Blocks, &c.Txs, &c.Frames, &c.OneStepDecisions, &c.BackupDecisions, &c.Coins, &c.RejectedOwn, &c.HandedOverTxs,
		&c.ProposedBytes, &c.DuplicateBytes, &c.FetchedBlocks, &c.Crashes, &c.Blackouts, &c.LostWrites,
		&c.Checkpoints, &c.Rollbacks, &c.Repairs, &c.WindowGaps, &c.FetchedSnapshots, &c.Divergences, &c.SavedBytes, &c.ShardRequests,
		&c.Cuts, &c.Stalls, &c.FullQueues, &c.Pauses, &c.Reconnects, &c.Retries, &c.TooOld,
	}
}

func (c *Counts) add(other *Counts) {
	terms := other.fields()
	for i, sum := range c.fields() {
		*sum += *terms[i]
	}
}

func (c *Counts) addStats(s core.Stats) {
	c.add(&Counts{
		OneStepDecisions: s.OneStepDecisions, BackupDecisions: s.BackupDecisions, Coins: s.Coins,
		ShardRequests: s.ShardRequests, SavedBytes: s.SavedBytes, RejectedOwn: s.OwnRejected, HandedOverTxs: s.HandedOverTxs,
		ProposedBytes: s.ProposedBytes, DuplicateBytes: s.DuplicateBytes, FetchedBlocks: s.FetchedBlocks, Checkpoints: s.Checkpoints,
	})
}

func (c *Counts) count(f Fault, n int) {
	switch f.Kind {
	case Cut:
		c.Cuts++
	case Stall:
		c.Stalls++
	case Crash:
		c.Crashes += uint64(f.Replicas.Count())
		if f.Replicas.Count() == n {
			c.Blackouts++
		}
	}
}

// Traffic is what correct replicas sent to others, by wire.Kind.
type Traffic [256]struct{ Messages, Bytes uint64 }

func (t *Traffic) add(kind wire.Kind, bytes int) {
	t[kind].Messages++
	t[kind].Bytes += uint64(bytes)
}

// Total sums over the kinds.
func (t *Traffic) Total() (messages, bytes uint64) {
	for _, kind := range t {
		messages, bytes = messages+kind.Messages, bytes+kind.Bytes
	}
	return messages, bytes
}

// Span sums the times that epochs spent in a stage.
type Span struct {
	Count          int
	Total, Longest time.Duration
}

func (s *Span) add(spent time.Duration) {
	*s = Span{Count: s.Count + 1, Total: s.Total + spent, Longest: max(s.Longest, spent)}
}

// Mean is the average time, or 0 if there is none.
func (s Span) Mean() time.Duration { return s.Total / time.Duration(max(s.Count, 1)) }
