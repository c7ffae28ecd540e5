package sim

import (
	"time"

	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/wire"
)

// machine decides how long a replica's own work takes.
type machine interface {
	// schedule has r.turn called.
	schedule(r *replica)
	// work has a job run, and then calls done.
	work(r *replica, j *core.Job, done func())
	// write calls done once some bytes are on the disk.
	write(r *replica, bytes, txs int, done func())
	// holdsSyncs reports whether the journal is synced only when the core asks, as the real one is.
	holdsSyncs() bool
	// weigh is the size that some encoded messages stand for.
	weigh(messages []byte) int
	// send hands a frame to r.transmit, and receive hands one to r.receive.
	send(r *replica, f *frame)
	receive(r *replica, f *frame)
}

// freeMachine has as many processors as it likes, and takes arbitrary time.
type freeMachine struct{ w *world }

// think is the time of some computing. It also makes inputs arrive in batches.
func (m freeMachine) think() time.Duration {
	if m.w.Profile.Hostile {
		return m.w.vary(m.w.Profile.step() / 3)
	}
	return m.w.vary(m.w.Profile.Sync / 4)
}

func (m freeMachine) schedule(r *replica) { r.after(m.think()*m.w.sloth, r.turn) }

func (m freeMachine) work(r *replica, j *core.Job, done func()) {
	r.after(m.think(), func() {
		j.Run()
		done()
	})
}

func (m freeMachine) write(r *replica, _, _ int, done func()) {
	r.after(m.w.vary(m.w.Profile.Sync*r.diskSlowness), done)
}

func (m freeMachine) holdsSyncs() bool { return m.w.Profile.Hostile }

func (m freeMachine) weigh(messages []byte) int { return len(messages) }

func (m freeMachine) send(r *replica, f *frame) { r.transmit(f, m.w.now) }

func (m freeMachine) receive(r *replica, f *frame) { r.receive(f) }

// frame is a frame on its way.
type frame struct {
	from, to int
	session  uint64
	lane     wire.Lane
	leads    bool // the first of its burst
	data     *wire.Buffer
	bytes    int           // what it takes of the link
	queued   int           // what it holds of the sender's queue
	heldAt   time.Duration // when a scheduler first held it
}
