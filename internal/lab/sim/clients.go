package sim

import (
	"bytes"
	"encoding/binary"
	"slices"
	"time"

	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/ledger/block"
)

// request is what a client wants committed.
type request struct {
	body    []byte
	ids     []block.ID
	since   uint64 // the log's length before the first try
	source  uint64
	private bool
	done    func() // called at each answer; may be nil
}

// submission is a request that a replica has yet to answer.
type submission struct {
	ticket  *mempool.Ticket
	request *request
}

// clients submit and retry as the SDK does, and check the answers.
type clients struct {
	w   *world
	txs uint64 // made so far
	// trusting clients wait for a faulty replica too, and so never submit twice.
	trusting bool
	activeAt time.Duration // of the last submission
	open     int           // submissions that are owed an answer or a retry
}

func (c *clients) start(plan Request, done func()) {
	w := c.w
	q := &request{since: w.log.length(), source: plan.Source, private: plan.Private, done: done}
	tx := make([]byte, max(plan.TxBytes, 8))
	for range plan.Txs {
		c.txs++
		binary.LittleEndian.PutUint64(tx, c.txs)
		q.body = block.AppendTx(q.body, tx[:plan.TxBytes])
	}
	q.ids = block.AppendIDs(nil, q.body)
	for _, r := range w.replicas {
		if plan.To.Has(r.id) {
			c.open++
			c.submit(r, q)
		}
	}
	if plan.RepeatAt != 0 {
		c.open++
		w.calmAt = max(w.calmAt, plan.RepeatAt)
		w.at(plan.RepeatAt, func() { c.submit(pick(w.random, w.replicas...), q) })
	}
}

// submit trusts a correct replica to answer unless it crashes.
func (c *clients) submit(r *replica, q *request) {
	since := q.since
	c.activeAt = c.w.now
	t := &mempool.Ticket{Body: bytes.Clone(q.body), IDs: slices.Clone(q.ids), Since: &since, Source: q.source, Private: q.private}
	r.post(func() { r.core.Submit(t) })
	if r.core != nil && (r.correct() || c.trusting) {
		r.submissions = append(r.submissions, submission{t, q})
	} else {
		c.retry(q)
	}
}

func (c *clients) retry(q *request) {
	w := c.w
	w.report.Retries++
	// In a long outage it backs off.
	w.after(w.upTo(max(20*w.Profile.step(), (w.healed-w.now-leastOutage/2)/8)), func() { c.submit(pick(w.random, w.replicas...), q) })
}

func (c *clients) answered(r *replica, t *mempool.Ticket) {
	at := slices.IndexFunc(r.submissions, func(s submission) bool { return s.ticket == t })
	if at < 0 {
		if r.correct() {
			c.w.fail("acknowledgement", "replica %d answers a submission twice", r.id)
		}
		return
	}
	q := r.submissions[at].request
	r.submissions = slices.Delete(r.submissions, at, at+1)
	// As the pipeline does, the client takes its memory back.
	clear(t.Body)
	if t.TooOld {
		c.refused(r, q, *t.Since)
		return
	}
	c.checkPositions(r, q, t.Positions)
	c.open--
	if q.done != nil {
		q.done()
	}
}

func (c *clients) checkPositions(r *replica, q *request, positions []mempool.Position) {
	w := c.w
	durable := w.log.blocks[r.disk.durable.height].header.End()
	for i, p := range positions {
		switch index, committed := w.log.indexes[q.ids[i]]; {
		case !committed || index >= durable:
			w.fail("acknowledgement", "replica %d acknowledges index %d before it is durable there", r.id, p.Index)
		case index != p.Index:
			w.fail("acknowledgement", "replica %d acknowledges index %d for the transaction at %d", r.id, p.Index, index)
		case p.Height > w.log.height() || p.Height != 0 && (index < w.log.blocks[p.Height].header.FirstIndex || index >= w.log.blocks[p.Height].header.End()):
			w.fail("acknowledgement", "replica %d places index %d in block %d", r.id, index, p.Height)
		}
	}
}

// refused reads the log, as a client must after a 409, and submits what is missing.
func (c *clients) refused(r *replica, q *request, since uint64) {
	w := c.w
	w.report.TooOld++
	if since+uint64(w.DuplicateWindow) >= r.window.Next() {
		w.fail("acknowledgement", "replica %d refuses a retry that its duplicate window covers", r.id)
	}
	missing := &request{since: w.log.length(), done: q.done}
	rest := q.body
	for _, id := range q.ids {
		var tx []byte
		tx, rest = block.NextTx(rest)
		if _, committed := w.log.indexes[id]; !committed {
			missing.body, missing.ids = block.AppendTx(missing.body, tx), append(missing.ids, id)
		}
	}
	if len(missing.ids) == 0 {
		c.open--
		return
	}
	c.retry(missing)
}
