package pipeline

import (
	"log/slog"
	"time"

	"github.com/mibft/mib/protocol"
)

// One line for a peer and kind, or for a warning, in this time.
const logGap = 10 * time.Second

type faultCount struct {
	total    uint64
	loggedAt time.Duration
}

type peerFaults struct {
	kinds         map[protocol.FaultKind]faultCount
	pauseLoggedAt time.Duration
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

// forSeat keeps the members' counts as long as their numbers stay.
func (l *faultLog) forSeat(old, next *seat, log *slog.Logger) *faultLog {
	fresh := newFaultLog(next.Peers(), log)
	if g := next.Chain.Latest(); l != nil && g == old.Chain.Latest() {
		copy(fresh.peers, l.peers[:g.N()])
	}
	return fresh
}

func (l *faultLog) record(fault protocol.Fault, now time.Duration) {
	p := &l.peers[fault.Replica]
	count := p.kinds[fault.Kind]
	count.total++
	if now-count.loggedAt >= logGap {
		count.loggedAt = now
		l.log.Warn("a peer is faulty", "peer", fault.Replica, "fault", string(fault.Kind), "count", count.total)
	}
	p.kinds[fault.Kind] = count
}

func (l *faultLog) recordPause(peer int, pause, now time.Duration) {
	if p := &l.peers[peer]; now-p.pauseLoggedAt >= logGap {
		p.pauseLoggedAt = now
		l.log.Warn("a peer sends far more than the protocol needs, and is not read for a while", "peer", peer, "pause", pause)
	}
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
		r.log.Error(strandedReason)
	}
	r.logSync()
	r.logRollback()
	a.stranded = stranded
	// A replica at the edge would otherwise fill the log.
	if now := r.now(); catchingUp != a.catchingUp && now-a.checkedAt >= time.Second {
		a.catchingUp, a.checkedAt = catchingUp, now
		r.log.Info("catch-up", "behind", catchingUp, "height", r.core.Stats().Height)
	}
}
