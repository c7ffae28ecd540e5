package changes

import (
	"fmt"
	"slices"

	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/ledger/block"
)

// request is one transaction that somebody wants committed.
type request struct {
	tx     []byte
	since  uint64
	signer *host // of an operator's record, which is not retried
}

// A run that needs more has hung, and is to end soon.
const mostRequests = 500

type clients struct{ sent, open int }

// write keeps a client writing until the last generation has a block.
func (w *world) write() {
	if g := w.log.generation(); w.changed() && w.log.height() >= g.First {
		return
	}
	if w.clients.open < 3 && w.clients.sent < mostRequests {
		w.clients.sent++
		w.request(fmt.Append(nil, "transaction ", w.clients.sent))
	}
	w.after(w.upTo(40*w.step), w.write)
}

func (w *world) request(tx []byte) {
	w.clients.open++
	w.submit(&request{tx: tx, since: uint64(len(w.log.ids))})
}

func (q *request) ticket() *mempool.Ticket {
	since := q.since
	return &mempool.Ticket{Body: block.AppendTx(nil, q.tx), IDs: []block.ID{block.TxID(q.tx)}, Since: &since}
}

// submit goes to any correct member, which may be behind the times.
func (w *world) submit(q *request) {
	h := pick(w.random, w.all...)
	if h.core == nil || h.founding() || h.seat.Role != core.Member || h.oddity != sound {
		w.retry(q)
		return
	}
	t := q.ticket()
	h.wait(t, q)
	h.core.SetTime(w.now + 1)
	h.core.Submit(t)
	h.post(func() {})
}

func (w *world) retry(q *request) {
	if q.signer != nil {
		delete(w.operator.busy, q.signer)
	} else {
		w.after(w.upTo(4*w.step), func() { w.submit(q) })
	}
}

func (h *host) wait(t *mempool.Ticket, q *request) { h.waiting[t], h.order = q, append(h.order, t) }

func (h *host) takeWaiting(t *mempool.Ticket) *request {
	q := h.waiting[t]
	delete(h.waiting, t)
	h.order = slices.DeleteFunc(h.order, func(other *mempool.Ticket) bool { return other == t })
	return q
}

// Acknowledge implements core.Host.
func (h *host) Acknowledge(t *mempool.Ticket) {
	w, q := h.w, h.takeWaiting(t)
	index, committed := w.log.indexes[t.IDs[0]]
	switch {
	case q.signer != nil:
		w.retry(q)
	case t.TooOld && !committed:
		q.since = uint64(len(w.log.ids))
		w.retry(q)
	case !t.TooOld && (!committed || t.Positions[0].Index >= w.log.blocks[h.disk.durable.height].header.End() || w.log.ids[t.Positions[0].Index] != t.IDs[0]):
		w.fail("acknowledgement", "host %d acknowledges index %d for the transaction at %d", h.id, t.Positions[0].Index, index)
	default:
		w.clients.open--
	}
}

// operator stands for all members' operators. They propose the plan's next list, and
// approve the newest proposal.
type operator struct {
	busy map[*host]bool // with a record that is not answered yet
}

func (w *world) operate() {
	if w.changed() {
		return
	}
	w.after(w.upTo(30*w.step), w.operate)
	g, changes := w.log.generation(), w.log.state.Changes()
	for replica, key := range g.Keys {
		switch h := w.hostWith(key); {
		case h.core == nil || h.founding() || !h.tracks() || h.seat.Chain.Latest().Number != g.Number || w.operator.busy[h]:
		case len(changes) == 0 && len(w.operator.busy) == 0:
			h.sign(membership.Propose(w.cluster, people()[h.id].secret, g.Hash(), uint64(len(w.log.ids)), w.charter(int(g.Number)+1)))
		case len(changes) > 0:
			if newest := changes[len(changes)-1]; newest.Stage == membership.Approving && !slices.Contains(newest.Approvals, replica) {
				h.sign(membership.Approve(w.cluster, people()[h.id].secret, newest.ID))
			}
		}
	}
}

// sign gives a host its operator's record. One that is behind refuses it, and is asked again.
func (h *host) sign(record []byte) {
	o, q := &h.w.operator, &request{tx: record, signer: h}
	t := q.ticket()
	t.Since = nil
	if h.core.SetTime(h.w.now + 1); h.core.SubmitRecord(t) != nil {
		return
	}
	if o.busy == nil {
		o.busy = map[*host]bool{}
	}
	o.busy[h] = true
	h.wait(t, q)
	h.post(func() {})
}
