package mib

import (
	"errors"
	"io"
)

// ErrDiverged is wrapped by the error of [Replica.WaitApplied] once the
// application's snapshot has differed from one that f+1 replicas signed.
var ErrDiverged = errors.New("the application has diverged")

// Snapshotter is an [Application] whose state can pass from replica to replica.
// One whose state is lost, or older than the log that anybody retains, then
// recovers by itself, and one whose state has gone wrong finds out.
//
// [Start] looks for these methods on Options.Application. To have the compiler
// check them, write
//
//	var _ mib.Snapshotter = (*MyApp)(nil)
//
// Snapshot and Restore are called from the goroutine of Apply, so none of the
// three overlaps another.
type Snapshotter interface {
	Application

	// SnapshotInterval returns the number of transactions from one snapshot to the
	// next, which must be above 0 and the same on every replica. Snapshots are
	// taken when the applied count is a multiple of it. It is called once, by Start.
	SnapshotInterval() uint64

	// Snapshot freezes the state as the last Apply left it. Apply waits meanwhile,
	// so the slow work belongs in Save. At most one Snapshot is open at a time.
	// An error is logged, and costs only this snapshot.
	Snapshot() (Snapshot, error)

	// Restore replaces the whole state with one that Save wrote, on any replica,
	// after count transactions. Every byte is certified. Apply continues from count.
	//
	// After a crash or an error in Restore, Applied must return the old count with
	// the old state, count with the new state, or 0 with an empty state. An error
	// stops the replica. No Snapshot is open during the call.
	Restore(count uint64, state io.Reader) error
}

// Snapshot is an application's state at one position of the log.
type Snapshot interface {
	// Save writes the state, on another goroutine and while Apply goes on. Every
	// replica must write the same bytes for the same position, so mind the order
	// of maps. When w fails, the snapshot is no longer wanted and Save should return.
	Save(w io.Writer) error

	// Close releases the frozen state. It is called once, after Save has returned.
	Close() error
}
