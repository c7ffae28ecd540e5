package core

import (
	"time"

	"github.com/mibft/mib/internal/core/snapshot"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// snapshots drives the snapshot machine of a replica whose application has
// snapshots, and does nothing on any other.
type snapshots struct{ machine *snapshot.Machine }

func (c *Core) startSnapshots() {
	if cfg := c.cfg.Snapshots; cfg != nil {
		c.snapshots.machine = snapshot.New(*cfg, seam{c}, c.snapshotSeat())
	}
}

func (c *Core) snapshotSeat() snapshot.Seat {
	s := snapshot.Seat{Cluster: c.cfg.Cluster, Quorum: c.q, Self: c.cfg.Self, Peers: len(c.peers)}
	if seat := c.cfg.Seat; seat != nil {
		s.Generation = seat.Chain.Latest().Number
	}
	return s
}

// inheritSnapshots takes over the machine of the core before.
func (c *Core) inheritSnapshots(old *Core) {
	if c.snapshots = old.snapshots; c.snapshots.machine != nil {
		c.snapshots.machine.Reseat(seam{c}, c.snapshotSeat())
	}
}

// lacking reports whether the application has no state to go on from, nor a snapshot.
func (s snapshots) lacking() bool { return s.machine != nil && s.machine.Lacking() }

// Snapshots returns the machine, for the inputs of the application's side. It
// is nil without Config.Snapshots.
func (c *Core) Snapshots() *snapshot.Machine { return c.snapshots.machine }

// onSnapshotMessage charges the sender for all but the chunks that it was asked for.
func (c *Core) onSnapshotMessage(from int, m *wire.Message) {
	if machine := c.snapshots.machine; machine == nil || !machine.Receive(from, m) {
		c.spend(from, int64(len(m.Body)))
	}
}

func (s snapshots) connected(replica, version int) {
	if s.machine != nil && version >= wire.KindSnapshots.Version() {
		s.machine.Connected(replica)
	}
}

func (s snapshots) disconnected(replica int) {
	if s.machine != nil {
		s.machine.Disconnected(replica)
	}
}

func (s snapshots) flush() {
	if s.machine != nil {
		s.machine.Flush()
	}
}

// seam is the core as a snapshot.Replica and a checkpoint.Replica.
type seam struct{ c *Core }

func (r seam) Now() time.Duration        { return r.c.now }
func (r seam) Due(at time.Duration) bool { return r.c.due(at) }
func (r seam) Warn(err error)            { r.c.cfg.Host.Warn(err) }

func (r seam) Send(peer int, lane wire.Lane, m wire.Message) bool {
	return r.c.sendNow(peer, lane, m)
}

func (r seam) Run(work, finish func()) {
	r.c.start(&Job{Stage: StageCatchUp, run: work, finish: finish})
}

func (r seam) Accuse(peer int, kind protocol.FaultKind) { r.c.accuse(peer, kind) }

func (r seam) Sign(message []byte) [64]byte { return r.c.cfg.Suite.Sign(message) }

func (r seam) Signers(generation, height uint64) (protocol.Quorum, block.VerifyFunc, bool) {
	switch seat := r.c.cfg.Seat; {
	case generation == r.c.snapshotSeat().Generation:
		return r.c.q, r.c.cfg.Suite.Verify, true
	case seat == nil || generation > seat.Chain.Latest().Number || generation < seat.Chain.At(height).Number:
		return protocol.Quorum{}, nil, false
	default:
		g := seat.Chain.All()[generation]
		return protocol.Quorum{N: g.N(), F: g.F}, g.Verify, true
	}
}
