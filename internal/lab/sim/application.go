package sim

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib/internal/core/snapshot"
	"github.com/mibft/mib/internal/snapshots"
)

const (
	stateBytesPerTx    = 12
	snapshotChunkBytes = 16
)

// application is a small state machine with snapshots: its state is the start
// of each transaction's ID. It goes through the replica's own service and
// folder, on a disk in memory.
type application struct {
	r     *replica
	disk  *vfs.MemFS
	state []byte

	// A crash wipes out these.
	service *snapshots.Service
	busy    bool            // a step is on its way
	saving  <-chan struct{} // nil unless a snapshot is being stored
	taken   uint64          // the last position at which one was
	status  snapshot.Status // as last seen
}

func (a *application) applied() uint64 { return uint64(len(a.state) / stateBytesPerTx) }

// stateAt returns the true state after some transactions.
func (l *log) stateAt(position uint64) (state []byte) {
	for _, id := range l.ids[:min(position, l.length())] {
		state = append(state, id[:stateBytesPerTx]...)
	}
	return state
}

// open starts the application with its replica. It returns nil if there is none.
func (a *application) open(r *replica) (*snapshot.Config, error) {
	if !r.w.Snapshots.Runs.Has(r.id) {
		return nil, nil
	}
	if a.r = r; a.disk == nil {
		a.disk = vfs.NewCrashableMem()
	}
	a.service = snapshots.NewService(snapshots.NewFolder(a.disk, "/"), func() (uint64, error) { return a.applied(), nil }, slog.New(slog.DiscardHandler))
	a.service.ChunkSize = snapshotChunkBytes
	return a.service.Open(r.wake)
}

// deliver comes before each Flush, and has the application look at what the turn changes.
func (a *application) deliver() {
	if a.service != nil {
		a.service.Deliver(a.r.core.Snapshots(), a.firstIndex())
		a.wake()
	}
}

// losePower takes some of the state, or all of it, and maybe the snapshots too.
func (a *application) losePower() {
	if a.service == nil {
		return
	}
	w := a.r.w
	kept := pick(w.random, 0, 0, a.applied(), w.random.Uint64N(a.applied()+1))
	*a = application{disk: a.disk.CrashClone(vfs.CrashCloneCfg{}), state: a.state[:kept*stateBytesPerTx]}
	if kept == 0 && w.random.IntN(4) > 0 {
		a.disk = nil
	}
}

// firstIndex is where the replica's ledger begins.
func (a *application) firstIndex() uint64 {
	return a.r.w.log.blocks[a.r.disk.readable.pruned].header.End()
}

func (a *application) wake() {
	if a.busy {
		return
	}
	w := a.r.w
	a.busy = true
	a.r.after(w.vary(w.Profile.Sync), func() {
		if a.busy = false; a.step() {
			w.appliedAt = w.now
			a.service.Advance(a.applied())
			a.wake()
		}
	})
}

// step does one thing as the replica's applier would, and reports whether there was any.
func (a *application) step() bool {
	r, w, first := a.r, a.r.w, a.firstIndex()
	select {
	case <-a.saving:
		a.saving = nil
	default:
	}
	if status, _ := a.service.Status(); status != a.status {
		a.status = status
		a.checkStatus()
		return true
	}
	switch held := a.status.Held; {
	case a.status.Diverged > 0:
		return false
	case snapshot.ShouldRestore(held.Position, a.applied(), first):
		a.restore(held)
	case a.applied() < first || a.applied() >= w.log.blocks[r.disk.durable.height].header.End():
		return false
	case a.saving != nil && (a.applied()+1)%w.Snapshots.Interval == 0 && w.random.IntN(4) > 0:
		return false // or else it is too fast for its disk, and skips the next snapshot
	default:
		a.state = append(a.state, w.log.ids[a.applied()][:stateBytesPerTx]...)
		if position := a.applied(); position%w.Snapshots.Interval == 0 && position > held.Position && a.saving == nil {
			a.take(position)
		}
	}
	return true
}

func (a *application) take(position uint64) {
	w, height := a.r.w, uint64(1)
	for w.log.blocks[height].header.End() < position {
		height++
	}
	state := bytes.Clone(a.state)
	if w.Snapshots.Flawed.Has(a.r.id) {
		state[0]++
	}
	var err error
	a.taken = position
	a.saving, err = a.service.Take(context.Background(), position, height, func(to io.Writer) error { _, err := to.Write(state); return err })
	if err != nil {
		w.fail("snapshots", "replica %d cannot take one: %v", a.r.id, err)
	}
}

func (a *application) restore(held snapshot.Manifest) {
	w := a.r.w
	w.tracef("replica %d restores the snapshot at position %d", a.r.id, held.Position)
	err := a.service.Restore(context.Background(), held, func(from io.Reader) (err error) {
		a.state, err = io.ReadAll(from)
		return err
	})
	if err != nil || a.applied() != held.Position || !bytes.Equal(a.state, w.log.stateAt(held.Position)) {
		w.fail("snapshots", "replica %d restores a wrong state at position %d: %v", a.r.id, held.Position, err)
	}
	if a.r.correct() && a.status.FetchedBytes > 0 {
		w.report.FetchedSnapshots++
	}
}

// The most that docs/snapshots.md allows, with the draft left out.
const maxStoredSnapshots = 5

func (a *application) checkStatus() {
	r, w, s := a.r, a.r.w, &a.status
	switch {
	case s.Diverged > 0 && !w.Snapshots.Flawed.Has(r.id):
		w.fail("snapshots", "replica %d takes its true state at position %d for diverged", r.id, s.Diverged)
	case s.Diverged > 0:
		w.report.Divergences++
	case s.StoredBytes > maxStoredSnapshots*w.log.length()*stateBytesPerTx:
		w.fail("bounded state", "replica %d keeps %d bytes of snapshots", r.id, s.StoredBytes)
	}
}

// The longest patience with a peer, and the wait before it is reminded.
const snapshotTimers = 64*time.Second + time.Minute

// settleApplications checks what the applications come to in a quiet cluster.
func (w *world) settleApplications() {
	if w.Snapshots.Interval == 0 {
		return
	}
	var apps []*application
	for _, r := range w.replicas {
		if r.correct() && r.app.service != nil {
			apps = append(apps, &r.app)
		}
	}
	w.await("an application is neither up to date nor beyond help", 2, snapshotTimers, func() time.Duration { return max(w.appliedAt, w.progressAt()) }, func() bool {
		for _, a := range apps {
			if !a.settled(apps) {
				return false
			}
		}
		return true
	})
}

// settled reports whether an application has all that the correct ones can give it.
func (a *application) settled(apps []*application) bool {
	w, alike, restorable := a.r.w, 0, false
	for _, other := range apps {
		if other.taken == a.taken && !w.Snapshots.Flawed.Has(other.r.id) {
			alike++
		}
		restorable = restorable || other.status.Held.Position >= a.firstIndex()
	}
	switch {
	case a.status.Diverged > 0:
		return true
	case a.busy || a.saving != nil:
		return false
	case alike >= w.q.OneCorrect() && a.status.Held.Position < a.taken:
		return false // a certificate is due, or the news that it has diverged
	}
	return a.applied() == w.log.length() || a.applied() < a.firstIndex() && !restorable
}
