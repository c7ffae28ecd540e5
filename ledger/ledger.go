// Package ledger stores a replica's blocks, their certificates, and the journal
// of what the replica has promised in the open epochs.
//
// Pebble holds every record that gives the data its meaning, and small data
// too. Large bodies, ID lists and journal batches are written once, to segment
// files, and Pebble holds their positions and checksums.
//
// Invariants:
//   - A segment is synced before the Pebble batch that points into it. Pebble's
//     log is thus the only commit point, and a crash keeps a prefix of it.
//   - Readers see a block only once it is durable. Certificates and Stable show
//     as soon as they are applied: they stay true even if a crash forgets them.
//   - A segment is removed or reused only after the batch that gave it up is
//     durable, or at start under a mark that stands in for that batch.
//   - Nothing is served before its checksum has been checked. A read that meets
//     damage notes the block, for Mend and Repair.
//   - After a failed write nothing more reaches the disk, and every call fails.
//
// One goroutine may write the journal while another applies blocks and any
// number read.
package ledger

import (
	"errors"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/ledger/internal/failstop"
)

// Options says whose ledger it is and what it may use.
type Options struct {
	Cluster block.Hash
	Replica int // -1 for a member that was not among the first
	// Identities are the replica's public signing keys, if it knows them: the present
	// one and any next. A folder that has seen one of them is this replica's own.
	Identities [2][32]byte
	FS         vfs.FS // nil is the disk

	// Adopt accepts a copy of another replica's folder and drops its journal. Whoever
	// owns the folder, it drops the blocks that have no certificate, and audits the
	// others against Signers unless that is nil.
	Adopt   bool
	Signers *Signers

	// ReadOnly opens the folder without writing to it, for an audit. It keeps a
	// replica from starting there, and fails if one is running.
	ReadOnly bool

	// MemoryBytes bounds caches and write buffers: 48 MiB if 0, at least 16 MiB.
	MemoryBytes int64

	// RetainBytes bounds the disk that blocks take; 0 keeps them all. Blocks
	// above Stable stay regardless, and so do the headers, certificates and IDs
	// of the last DuplicateWindow transactions.
	RetainBytes     int64
	DuplicateWindow uint64
	// Overlap is how many blocks up to Stable stay too. With the number of open
	// epochs here, a block goes only once f+1 correct replicas have its certificate.
	Overlap uint64

	Logger *slog.Logger // nil is silent
}

// State is the extent of the ledger.
type State struct {
	Head        block.Header // the genesis header when there is no block
	Certified   uint64       // every height up to here has had its certificate
	Stable      uint64       // the journal is kept for the epochs above
	FirstHeight uint64       // the oldest block whose body is retained; 1 at first
	FirstIndex  uint64       // where that block starts in the log
}

// A view is what readers may rely on. It is immutable once published.
type view struct {
	State
	firstHeader uint64 // the oldest block whose header and IDs may be retained
	stored      uint64 // the footprint of all blocks ever stored
	changed     chan struct{}
}

// Ledger is an open data folder.
type Ledger struct {
	dir     string
	options Options
	guard   *failstop.FS
	lock    io.Closer
	db      *pebble.DB
	mark    *watermark
	view    atomic.Pointer[view]

	// use is read-locked around each access to db, and never across a callback,
	// so Close waits for the disk but not for a slow reader.
	use    sync.RWMutex
	closed bool

	applying    sync.Mutex // guards the streams' writers and the publishing of views
	bodies, ids stream
	staging     staging
	members     members

	journal  journal
	damage   damageLog
	salvager salvager
}

// State returns the ledger's extent.
func (l *Ledger) State() State { return l.view.Load().State }

// Changed returns a channel that is closed at the next Apply or Close. Take it
// before the State that it is to follow.
func (l *Ledger) Changed() <-chan struct{} { return l.view.Load().changed }

// Failed is closed when a write has failed, also one in the background.
func (l *Ledger) Failed() <-chan struct{} { return l.guard.Failed() }

// Err says why Failed is closed, and is nil until then.
func (l *Ledger) Err() error { return l.guard.Err() }

// Close syncs and releases the folder. It returns Err if a write has failed.
func (l *Ledger) Close() error {
	l.use.Lock()
	defer l.use.Unlock()
	if l.closed {
		return l.Err()
	}
	l.closed = true
	close(l.view.Load().changed)
	err := l.release()
	if failure := l.Err(); failure != nil {
		return failure
	}
	return err
}

// release closes whatever Open got as far as opening.
func (l *Ledger) release() error {
	var err error
	if l.db != nil {
		err = l.db.Close()
	}
	err = errors.Join(err, l.bodies.close(), l.ids.close(), l.journal.close(), l.mark.close())
	if l.lock != nil {
		err = errors.Join(err, l.lock.Close())
	}
	return err
}

// enter admits one access to the store, which leave ends. Calls must not nest.
func (l *Ledger) enter() error {
	l.use.RLock()
	err := l.Err()
	if err == nil && l.closed {
		err = ErrClosed
	}
	if err != nil {
		l.use.RUnlock()
	}
	return err
}

// enterToWrite is enter for an access that changes the store.
func (l *Ledger) enterToWrite() error {
	if l.options.ReadOnly {
		return errReadOnly
	}
	return l.enter()
}

func (l *Ledger) leave() { l.use.RUnlock() }

func (l *Ledger) publish(next view) {
	next.changed = make(chan struct{})
	close(l.view.Swap(&next).changed)
}

// fail stops the ledger if err is not nil, and returns its first failure.
func (l *Ledger) fail(err error) error {
	l.guard.Fail(err)
	return l.Err()
}
