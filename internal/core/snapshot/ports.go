package snapshot

import (
	"time"

	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// Config is the application's part of a machine.
type Config struct {
	Store Store
	// Report is called at start and at each change. It must neither block nor call back.
	Report func(Status)

	// The state of things at start.
	Applied  uint64   // by the application
	Stored   []Stored // in rising order of position
	Diverged uint64   // the position that Store.MarkDiverged has left, or 0
}

// Store keeps the snapshots. Jobs call it: Read at any time, and the other
// methods one after another.
type Store interface {
	// Read fills data with a part of a snapshot's state.
	Read(m Manifest, offset int64, data []byte) error
	// Save makes a snapshot whose state is in place outlive a crash, or replaces its signatures.
	Save(Stored) error
	Remove(Manifest) error

	// Receive writes a part of the one incoming state, which Discard or a crash drops.
	Receive(offset int64, data []byte) error
	Discard() error
	// Adopt puts a whole state in place.
	Adopt(Draft, Manifest) error

	// MarkDiverged durably sets a snapshot's state aside, and ClearDiverged drops that.
	MarkDiverged(Manifest) error
	ClearDiverged() error
}

// A Draft is a state that is not yet part of a snapshot. There is one of each kind.
type Draft uint8

// The drafts.
const (
	Own      Draft = iota // written by the application's side
	Incoming              // fetched from the peers
)

// Status is what the application's side acts on and shows.
type Status struct {
	Held     Manifest // the newest certified snapshot on disk
	Diverged uint64   // the position at which the own state was not the certified one, or 0

	Incoming      Manifest // the snapshot being fetched
	IncomingBytes uint64   // of it so far

	StoredBytes               uint64
	FetchedBytes, ServedBytes uint64 // of chunks, since the start
}

// Seat is the replica's place in the generation of its core.
type Seat struct {
	Cluster    block.Hash
	Generation uint64
	protocol.Quorum
	// Peers from N on are observers, as Self may be. They fetch, and neither sign nor offer.
	Self, Peers int
}

// Replica is the core as the machine sees it.
type Replica interface {
	Now() time.Duration
	// Due reports whether a time has come, and otherwise arranges a Flush for then.
	Due(at time.Duration) bool
	// Send returns false if the lane is full. A Flush follows when it has room.
	Send(peer int, lane wire.Lane, m wire.Message) bool
	// Run has work called on any goroutine, and then finish like an input.
	Run(work, finish func())
	Accuse(peer int, kind protocol.FaultKind)
	Warn(error)
	Sign(message []byte) [64]byte
	// Signers returns the members of a generation, unless that is unknown or ended below a height.
	Signers(generation, height uint64) (q protocol.Quorum, verify block.VerifyFunc, ok bool)
}
