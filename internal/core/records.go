package core

import (
	"errors"
	"slices"
	"time"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/wire"
)

const (
	// A newcomer gives its records to f+1 members, and again until the log has them.
	recordResend = 300 * time.Millisecond
	// A member looks at ten records of a newcomer a second, and at a hundred at once.
	recordGap   = 100 * time.Millisecond
	recordBurst = 10 * time.Second
)

// duties are the records that this replica owes to the approved change.
type duties struct {
	stale, working  bool
	linked, reached bool     // it finds enough of the next members; and it lacks nothing else
	revision        uint64   // at which linked was judged
	owed            [][]byte // by a newcomer
	sendAt          time.Duration
}

// SubmitRecord takes a ticket that holds one record of this member's operator. It
// comes back through Host.Acknowledge, unless there is an error.
func (c *Core) SubmitRecord(t *mempool.Ticket) error {
	m := &c.members
	tx, _ := block.NextTx(t.Body)
	record, isRecord := membership.Parse(c.cfg.Cluster, tx)
	switch {
	case !isRecord || !record.Kind.ByOperator() || record.Signer != charter.KeyOf(c.cfg.Seat.Identity):
		return errors.New("it is not a proposal, approval or withdrawal by this replica's member")
	case !c.speaks() || c.farBehind() || c.tip.Height < m.first-1:
		return errors.New("this replica is catching up: try again when it is ready")
	}
	promise := c.tip.End()
	if err := m.Judge(tx, promise); err != nil {
		return err
	}
	if record.Kind != membership.KindPropose {
		promise = record.Number
	}
	if m.promise == nil || promise < *m.promise {
		m.promise = &promise
	}
	t.Origin, t.Urgent = mempool.Client, true
	c.queueWrite(pendingWrite{Write: Write{Promise: &promise}, then: func() { c.admit(t) }})
	return nil
}

// doDuties has a job make the records that are due, once the replica has caught up.
func (c *Core) doDuties() {
	m := &c.members
	d := &m.duties
	if m.approved == nil || m.ending.next != nil {
		d.owed = nil
		return
	}
	c.sendOwed()
	if d.revision != m.revision { // a change can stay open for days
		d.linked, _ = c.reach()
		d.revision = m.revision
	}
	// Those who leave may be the last to hold the application's state.
	reached := d.linked && !c.snapshots.lacking()
	if reached != d.reached {
		d.reached, d.stale = reached, true
	}
	if !d.stale || d.working || !c.takesPart() || c.farBehind() {
		return
	}
	d.stale, d.working = false, true
	state := m.Clone()
	var records [][]byte
	run := func() {
		for _, identity := range c.cfg.Seat.identities {
			records = append(records, state.Due(identity, reached)...)
		}
	}
	c.start(&Job{Stage: StageCatchUp, run: run, finish: func() {
		if d.working = false; c.observing() {
			d.owed, d.sendAt = records, c.now
			return
		}
		for _, record := range records {
			c.admitRecord(record)
		}
	}})
}

func (c *Core) admitRecord(record []byte) {
	t := &mempool.Ticket{Body: block.AppendTx(nil, record), IDs: []block.ID{block.TxID(record)}, Origin: c.cfg.Self, Urgent: true}
	c.peers[c.cfg.Self].handOver.pending += t.Cost()
	c.admit(t)
}

func (c *Core) sendOwed() {
	d := &c.members.duties
	if len(d.owed) == 0 || !c.due(d.sendAt) {
		return
	}
	d.sendAt = c.now + recordResend
	c.due(d.sendAt)
	members := slices.DeleteFunc(c.cfg.Random.Perm(c.cfg.N), func(i int) bool { return !c.heeded(&c.peers[i]) })
	for _, to := range members[:min(len(members), c.q.OneCorrect())] {
		for _, record := range d.owed {
			c.sendNow(to, wire.LaneShards, wire.Message{Kind: wire.KindRecord, Body: record})
		}
	}
}

// onRecord proposes a newcomer's own record, if it would have an effect.
func (c *Core) onRecord(from int, tx []byte) {
	p, m := &c.peers[from], &c.members
	if c.spend(from, int64(len(tx))); from < c.cfg.N || p.recordAt > c.now+recordBurst || !c.WindowWhole() {
		return
	}
	p.recordAt = max(p.recordAt, c.now) + recordGap
	record, isRecord := membership.Parse(c.cfg.Cluster, tx)
	if isRecord && record.Signer == c.cfg.Seat.Observers[from-c.cfg.N] && m.Judge(tx, c.tip.End()) == nil {
		c.admitRecord(tx)
	}
}
