package core

import (
	"time"

	"github.com/mibft/mib/internal/core/snapshot"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// snapshots drives the snapshot machine of a replica whose application has
// snapshots, and does nothing on any other.
type snapshots struct{ machine *snapshot.Machine }

func (c *Core) startSnapshots() {
	if cfg := c.cfg.Snapshots; cfg != nil {
		c.snapshots.machine = snapshot.New(*cfg, snapshotReplica{c}, c.cfg.Cluster, c.q, c.cfg.Self)
	}
}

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

// snapshotReplica is the core as a snapshot.Replica.
type snapshotReplica struct{ c *Core }

func (r snapshotReplica) Now() time.Duration        { return r.c.now }
func (r snapshotReplica) Due(at time.Duration) bool { return r.c.due(at) }
func (r snapshotReplica) Warn(err error)            { r.c.cfg.Host.Warn(err) }

func (r snapshotReplica) Send(peer int, lane wire.Lane, m wire.Message) bool {
	return r.c.sendNow(peer, lane, m)
}

func (r snapshotReplica) Run(work, finish func()) {
	r.c.start(&Job{Stage: StageCatchUp, run: work, finish: finish})
}

func (r snapshotReplica) Accuse(peer int, kind protocol.FaultKind) { r.c.accuse(peer, kind) }

func (r snapshotReplica) Sign(message []byte) [64]byte { return r.c.cfg.Suite.Sign(message) }

func (r snapshotReplica) Verify(signer int, message []byte, signature [64]byte) bool {
	return r.c.cfg.Suite.Verify(signer, message, signature)
}
