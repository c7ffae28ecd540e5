package snapshot

import (
	"fmt"
	"time"

	"github.com/mibft/mib/wire"
)

// Machine is one replica's part in snapshots. Inputs take effect at the next Flush.
type Machine struct {
	replica  Replica
	store    Store
	onReport func(Status)
	seat     Seat

	peers []peer
	held  []*held  // in rising order of position
	known []Signed // verified certificates, in rising order of position

	offers   uint64 // counts the changes of held
	offerDue bool
	stale    bool // held or a peer's offer has changed since the last review
	serving  bool // some peer may be waiting for a chunk

	needed  uint64 // see Need
	fetcher fetcher

	chores           []chore // the first is running
	status, reported Status
}

// peer is what the machine knows of another replica.
type peer struct {
	speaks      bool   // it is connected, on a link that has snapshots
	told        uint64 // the own offer that it has been sent
	heard       uint64 // the number of its offer
	offer       []Signed
	ignoreUntil time.Duration // after a forgery

	service service
	chunk   chunkRequest
}

// New returns a machine that goes on from what the store holds.
func New(cfg Config, replica Replica, seat Seat) *Machine {
	m := &Machine{
		replica: replica, store: cfg.Store, onReport: cfg.Report, seat: seat,
		peers: make([]peer, seat.Peers), offers: 1, stale: true,
	}
	for _, s := range cfg.Stored {
		m.load(s, cfg.Applied)
	}
	// An application that has applied nothing has nothing left of a wrong state.
	if cfg.Applied > 0 {
		m.status.Diverged = cfg.Diverged
	} else if cfg.Diverged > 0 {
		m.do("forget the divergence", m.store.ClearDiverged, nil)
	}
	m.report()
	return m
}

// Reseat moves the machine to the core that succeeds its own, whose jobs have
// all finished. A transfer goes on with the new peers.
func (m *Machine) Reseat(replica Replica, seat Seat) {
	for i := range m.peers {
		m.Disconnected(i)
	}
	m.replica, m.seat, m.peers = replica, seat, make([]peer, seat.Peers)
	for _, h := range m.held {
		if h.served = make([]uint64, seat.Peers); !h.claimsCertificate() {
			h.Signed = m.sign(h.Manifest)
		}
	}
	m.heldChanged()
}

// Connected reports a new connection that has snapshots. Disconnected comes before it.
func (m *Machine) Connected(replica int) { m.peers[replica].speaks, m.offerDue = true, true }

// Disconnected reports that the connection to a peer is gone.
func (m *Machine) Disconnected(replica int) {
	p := &m.peers[replica]
	p.speaks, p.told, p.heard, p.offer = false, 0, 0, nil
	p.service.abandon()
	m.giveUp(&p.chunk)
	m.stale = true
}

// Receive takes a message of one of the snapshot kinds, and keeps none of its memory.
// It reports whether the message answers a request.
func (m *Machine) Receive(from int, message *wire.Message) (asked bool) {
	switch message.Kind {
	case wire.KindSnapshots:
		m.onOffer(from, message)
	case wire.KindGetChunk:
		m.onGetChunk(from, message)
	case wire.KindChunk:
		return m.onChunk(from, message)
	}
	return false
}

// Need asks for a snapshot at or after the index where the ledger begins, since
// the application is still before that. Need(0) takes the request back.
func (m *Machine) Need(firstIndex uint64) { m.needed, m.fetcher.stale = firstIndex, true }

// Lacking reports whether only the peers can help the application on.
func (m *Machine) Lacking() bool {
	return m.status.Diverged == 0 && m.newestCertified().Position < m.needed
}

// Flush does what the inputs since the last call have made due.
func (m *Machine) Flush() {
	if m.stale {
		m.stale, m.fetcher.stale = false, true
		m.tally()
		m.compare()
	}
	m.prune()
	m.announce()
	m.serve()
	m.fetch()
	if m.refreshStatus(); m.status != m.reported {
		m.report()
	}
}

func (m *Machine) refreshStatus() {
	m.status.Held, m.status.StoredBytes = m.newestCertified(), 0
	for _, h := range m.held {
		m.status.StoredBytes += h.Size
	}
}

func (m *Machine) report() {
	m.refreshStatus()
	m.reported = m.status
	m.onReport(m.status)
}

// A chore changes the store. Chores run one at a time, in order, so that a
// snapshot is never removed under the writing of another of its name.
type chore struct {
	what string
	work func() error
	done func(ok bool) // may be nil
}

func (m *Machine) do(what string, work func() error, done func(ok bool)) {
	if m.chores = append(m.chores, chore{what, work, done}); len(m.chores) == 1 {
		m.startChore()
	}
}

func (m *Machine) startChore() {
	c := m.chores[0]
	var err error
	m.replica.Run(func() { err = c.work() }, func() {
		if err != nil {
			m.replica.Warn(fmt.Errorf("cannot %s: %w", c.what, err))
		}
		if c.done != nil {
			c.done(err == nil)
		}
		m.chores[0] = chore{}
		if m.chores = m.chores[1:]; len(m.chores) > 0 {
			m.startChore()
		}
	})
}
