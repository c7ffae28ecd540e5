package pipeline

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/internal/core/window"
	"github.com/mibft/mib/internal/snapshots"
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
)

// ErrStopped is returned by a replica that has been closed or has failed.
var ErrStopped = errors.New("the replica has stopped: try another")

// Config says which replica to run, and how.
type Config struct {
	Replica *config.Replica
	// Rejoin starts a replica whose data folder is lost, or is a copy of a
	// peer's. It counts among the f faulty until the open epochs have passed.
	Rejoin bool
	// PreferBlocks makes a replica that has fallen below what its peers retain skip as
	// little of the log as it can. One that retains everything always does.
	PreferBlocks bool
	// Misbehave names a Byzantine behaviour, for tests, which Adversary carries out.
	Misbehave string
	Adversary Adversary
	Logger    *slog.Logger // nil is silent
	// Snapshots is set by the root package, for an application that has them.
	Snapshots *snapshots.Service
}

// Replica is a running replica.
type Replica struct {
	config  Config
	log     *slog.Logger
	ledger  *ledger.Ledger
	started time.Time

	// mu is held by the loop while it works, and guards all down to stopped.
	mu       sync.Mutex
	seat     seat
	core     *core.Core
	window   *window.Window
	links    *links
	network  core.Network // links, or an adversary in front of them
	disk     *disk
	faults   *faultLog
	waiters  waiters
	alarms   alarms
	syncLog  syncLog
	reported map[string]string // reasons by state, from Report
	stopped  bool

	snapshots *snapshots.Service // may be nil
	members   atomic.Pointer[Membership]
	inbox     inbox
	workers   *workers
	room      room
	timings   timings
	watch     watch
	upkeep    upkeep

	stop     chan struct{}
	stopOnce sync.Once
	done     chan struct{}
	err      error // set before done closes
}

// Close stops the replica and returns what Err then does.
func (r *Replica) Close() error {
	r.stopOnce.Do(func() { close(r.stop) })
	<-r.done
	return r.err
}

// Done is closed once the replica has stopped, by Close or by a failure.
func (r *Replica) Done() <-chan struct{} { return r.done }

// Err is the failure that stopped the replica, if any.
func (r *Replica) Err() error {
	select {
	case <-r.done:
		return r.err
	default:
		return nil
	}
}

// Ledger gives read access to the log.
func (r *Replica) Ledger() *ledger.Ledger { return r.ledger }

// Find returns the position of a durable transaction within the duplicate window.
func (r *Replica) Find(ctx context.Context, id block.ID) (Position, bool, error) {
	if err := ctx.Err(); err != nil {
		return Position{}, false, err
	}
	r.mu.Lock()
	if r.stopped {
		r.mu.Unlock()
		return Position{}, false, ErrStopped
	}
	index, found := r.core.Find(&id)
	whole := r.core.WindowWhole()
	syncing := !whole && r.core.Stats().Syncing
	r.mu.Unlock()
	if !found && syncing {
		return Position{}, false, ErrSyncing
	}
	if !found && !whole {
		return Position{}, false, errWindowGap
	}
	if !found {
		return Position{}, false, nil
	}
	header, err := r.ledger.HeaderOf(index)
	return Position{Index: index, Height: header.Height}, err == nil, err
}
