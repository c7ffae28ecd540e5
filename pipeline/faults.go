package pipeline

import (
	"log/slog"
	"time"

	"github.com/mibft/mib/protocol"
)

const (
	// One line for a peer and kind, or for a warning, in this time.
	logGap = 10 * time.Second
	// A peer with this many faults in one floodPause is not read for the next.
	floodFaults = 256
	floodPause  = time.Second
)

type faultCount struct {
	total    uint64
	loggedAt time.Duration
}

type peerFaults struct {
	kinds      map[protocol.FaultKind]faultCount
	burst      int
	burstBegan time.Duration
}

// faultLog counts every provable fault and logs a few.
type faultLog struct {
	log   *slog.Logger
	peers []peerFaults
}

func newFaultLog(n int, log *slog.Logger) *faultLog {
	l := &faultLog{log: log, peers: make([]peerFaults, n)}
	for i := range l.peers {
		l.peers[i].kinds = map[protocol.FaultKind]faultCount{}
	}
	return l
}

// record reports whether the fault makes its sender a flooder.
func (l *faultLog) record(fault protocol.Fault, now time.Duration) (flooding bool) {
	p := &l.peers[fault.Replica]
	count := p.kinds[fault.Kind]
	count.total++
	if now-count.loggedAt >= logGap {
		count.loggedAt = now
		l.log.Warn("a peer is faulty", "peer", fault.Replica, "fault", string(fault.Kind), "count", count.total)
	}
	p.kinds[fault.Kind] = count
	if now-p.burstBegan >= floodPause {
		p.burst, p.burstBegan = 0, now
	}
	p.burst++
	return p.burst == floodFaults
}

// alarms remembers what has been logged about the replica's own condition.
type alarms struct {
	catchingUp, stranded bool
	checkedAt, warnedAt  time.Duration
}

func (r *Replica) warn(err error) {
	if now := r.now(); now-r.alarms.warnedAt >= logGap {
		r.alarms.warnedAt = now
		r.log.Error(err.Error())
	}
}

func (r *Replica) raiseAlarms() {
	a := &r.alarms
	catchingUp, stranded := r.core.Lag()
	if stranded && !a.stranded {
		r.log.Error("the peers no longer retain the blocks that this replica lacks: " +
			"stop it, replace its data folder with a copy of a stopped peer's, and start it with --rejoin")
	}
	a.stranded = stranded
	// A replica at the edge would otherwise fill the log.
	if now := r.now(); catchingUp != a.catchingUp && now-a.checkedAt >= time.Second {
		a.catchingUp, a.checkedAt = catchingUp, now
		r.log.Info("catch-up", "behind", catchingUp, "height", r.core.Stats().Height)
	}
}
