package core

import (
	"math/rand/v2"
	"time"

	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/internal/core/snapshot"
	"github.com/mibft/mib/internal/core/threshold"
	"github.com/mibft/mib/internal/core/window"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// Params must be the same on every replica.
type Params struct {
	Cluster  block.Hash
	Protocol protocol.Spec
	N, F     int
	Overlap  int // W, the number of open epochs
	// DuplicateWindow must exceed Overlap·N·MaxBatch.Txs.
	DuplicateWindow int
	MaxBatch        mempool.Limit // a larger proposal counts as empty
	Compress        bool          // a proposal may be a zstd frame, whose content MaxBatch limits
}

// Config is what one replica's core is made of.
type Config struct {
	Params
	Self           int
	Batch          mempool.Limit // for own proposals, within MaxBatch
	Depth          int           // epochs that this replica starts at once, at most Overlap
	FetchBytes     int           // fetched blocks held in memory
	UnvouchedBytes int           // shards held under roots that may be made up
	NoHandOver     bool          // no peer is ever given a client's transactions
	AlwaysShards   bool          // it sends as the paper does: no proposal whole, no witness without its shard
	// PreferBlocks skips no more of the log than it must, however long fetching takes.
	PreferBlocks bool
	// Rejoin says that the ledger is known to be lost or copied, so no rollback is reported.
	Rejoin bool

	Suite  threshold.Suite
	Window *window.Window // the IDs up to the ledger's head; the core adds to it
	Random *rand.Rand     // for choices that need not be secret

	Seat      *Seat            // of which Params and Self follow; nil if the members never change
	Snapshots *snapshot.Config // nil unless the application has snapshots, and in a core that will Succeed another

	Network Network
	Disk    Disk
	Host    Host
}

// Network carries frames to connected peers.
type Network interface {
	// Send copies one frame, head then body. It returns false if the lane is
	// full, and the driver calls Core.Writable once it has room.
	Send(peer int, lane wire.Lane, head, body []byte) bool
}

// Disk is the replica's storage. The journal and the ledger are two queues,
// each made durable in order.
type Disk interface {
	// Journal copies one record, head then body. See Core.JournalSynced.
	Journal(epoch uint64, head, body []byte)
	// Store queues a write to the ledger. See Core.Stored.
	Store(Write)
	// Header reads a stored block's header and certificate, and Body its
	// transactions. Jobs call them, from any goroutine.
	Header(height uint64) (block.Header, block.Certificate, error)
	Body(height uint64) (*wire.Buffer, error)
	// IDsFrom reads, without its body, the first block that has a retained ID at or
	// after a log index. Jobs call it too.
	IDsFrom(index uint64) (*block.Block, error)
	// Repair durably rewrites a damaged block from a verified copy, which may lack
	// its body. A job calls it. See Core.SetDamaged.
	Repair(*block.Block) error
}

// Write is one change to the ledger: a block, a certificate or a stable height.
// A block must be synced before it is reported. The others need only be
// readable, and durable no later than the next block.
type Write struct {
	Block       *block.Block // read-only, and the core's again once reported
	Height      uint64       // of Certificate
	Certificate block.Certificate
	Stable      uint64 // the journal up to here may go

	// List is a block without its body, staged for a checkpoint. One that does not
	// follow the list or the certified block before it starts the run afresh.
	List *block.Block
	// Install has the ledger skip to Block, all at once. It keeps the IDs that lead up
	// to that block without a gap, and the journal from its epoch on.
	Install bool

	// Membership is the state of the changes after Block, unless it is as before. Tracking gives it back.
	Membership []byte
	// Each of these must be synced before it is reported, with all writes before it.
	Sync    bool
	Promise *uint64 // the ledger keeps the least, and shuts out releases that know of no changes
	// Generations are appended, and at once drop the whole journal, Membership and Promise.
	Generations []*membership.Generation
}

// Host is the rest of the driver.
type Host interface {
	// Run has Job.Run called on any goroutine, and then Core.Finish.
	Run(*Job)
	// Acknowledge returns a client's ticket. All its positions are durable.
	Acknowledge(*mempool.Ticket)
	Accuse(protocol.Fault)
	// Pause stops reading from a peer for a time.
	Pause(peer int, d time.Duration)
	// Reconnect ends the connection to a peer, so that a new one is made.
	Reconnect(peer int)
	// Inquire puts a question to whoever is at an address, and in the end calls Core.Answered.
	Inquire(tag int, address string, question []byte)
	// Observe reports how long an epoch spent in a stage.
	Observe(Stage, time.Duration)
	// Warn reports a failure that the replica can run on with.
	Warn(error)
}

// Stage is a part of the pipeline.
type Stage uint8

// The stages, in the order that a transaction passes them.
const (
	StageEncrypt Stage = iota
	StageDisperse
	StageAgree
	StageDecrypt
	StageCommit
	StageCatchUp
	StageCount
)

func (s Stage) String() string {
	return [...]string{"encrypt", "disperse", "agree", "decrypt", "commit", "catch-up"}[s]
}
