package sim

import (
	"bytes"
	"slices"
	"time"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/internal/lab/byzantine"
	"github.com/mibft/mib/ledger/block"
)

type loggedBlock struct {
	header block.Header
	body   []byte
}

// log is the one true log: at each height, the first block that became durable
// anywhere. It never changes, so whatever matches it is neither lost nor moved.
type log struct {
	w       *world
	blocks  []loggedBlock // by height
	ids     []block.ID
	indexes map[block.ID]uint64
	grewAt  time.Duration
	// Transactions that faulty replicas made up and handed over, and their proposals that were left out.
	invented, rejected uint64
}

func (l *log) start(w *world) {
	*l = log{w: w, blocks: []loggedBlock{{header: block.Genesis(w.Cluster)}}, indexes: map[block.ID]uint64{}}
}

func (l *log) height() uint64 { return uint64(len(l.blocks) - 1) }

func (l *log) length() uint64 { return uint64(len(l.ids)) }

// add takes a block that a replica stores, and reports whether it is the true
// one. That holds even for a faulty replica, whose core is a correct one.
func (l *log) add(r *replica, b *block.Block) bool {
	w, height := l.w, b.Header.Height
	w.storedAt = w.now
	if w.trace != nil {
		w.tracef("replica %d stores block %d with %d transactions", r.id, height, b.Header.Count)
	}
	if height == l.height()+1 {
		l.extend(b)
	}
	if w.failure != nil {
		return false
	}
	if known := &l.blocks[height]; b.Header != known.header {
		w.fail("agreement", "replica %d stores another block %d: %d transactions from %v, not %d from %v", r.id, height,
			b.Header.Count, proposers(&b.Header), known.header.Count, proposers(&known.header))
	} else if !slices.Equal(b.IDs, l.ids[b.Header.FirstIndex:b.Header.End()]) || !concatenates(b.Body, known.body) {
		w.fail("agreement", "replica %d stores other transactions under header %d", r.id, height)
	}
	return w.failure == nil
}

func proposers(h *block.Header) (replicas []int) {
	for replica := range 8 * len(h.Accepted) {
		if h.Accepted.Has(replica) {
			replicas = append(replicas, replica)
		}
	}
	return replicas
}

func concatenates(parts [][]byte, whole []byte) bool {
	for _, part := range parts {
		var found bool
		if whole, found = bytes.CutPrefix(whole, part); !found {
			return false
		}
	}
	return len(whole) == 0
}

func (l *log) extend(b *block.Block) {
	w, h, body := l.w, &b.Header, slices.Concat(b.Body...)
	if h.Parent != l.blocks[l.height()].header.Hash() || h.FirstIndex != l.length() {
		w.fail("total order", "block %d does not continue block %d", h.Height, l.height())
	}
	if h.Accepted.Count() < w.q.Live() {
		w.fail("validity", "block %d accepts only %v", h.Height, proposers(h))
	}
	if count, err := block.CountTxs(body, w.N*w.MaxBatch.Txs); err != nil || count != int(h.Count) {
		w.fail("validity", "block %d has %d transactions and claims %d: %v", h.Height, count, h.Count, err)
		return
	}
	for rest := body; len(rest) > 0; {
		var tx []byte
		tx, rest = block.NextTx(rest)
		l.addTx(tx, h.Height)
	}
	if merkle.Root(l.ids[min(h.FirstIndex, l.length()):]) != h.TxRoot {
		w.fail("validity", "the root of block %d is not that of its transactions", h.Height)
	}
	l.checkInvented(h)
	l.blocks, l.grewAt = append(l.blocks, loggedBlock{*h, body}), w.now
	w.report.Trace = mix(w.report.Trace, checksum(h.TxRoot[:]))
}

// addTx allows no repeat at all, not even beyond the duplicate window: clients
// pass Since. Only a faulty replica hands its inventions over without.
func (l *log) addTx(tx []byte, height uint64) {
	id := block.TxID(tx)
	first, repeated := l.indexes[id]
	if bytes.HasPrefix(tx, []byte(byzantine.Invented)) {
		l.invented++
		repeated = repeated && first+uint64(l.w.DuplicateWindow) >= l.length()
	}
	if repeated {
		l.w.fail("exactly-once", "transaction %x is at index %d and again at %d", id[:4], first, l.length())
	}
	if bytes.HasPrefix(tx, []byte(byzantine.Forbidden)) {
		l.w.fail("validity", "block %d has a transaction from an invalid proposal or block", height)
	}
	l.indexes[id] = l.length()
	l.ids = append(l.ids, id)
}

// checkInvented holds hand-overs to what the proposals that were left out could have held.
func (l *log) checkInvented(h *block.Header) {
	w := l.w
	// A replica that loses a block in a crash gives credit for it again.
	if most := (l.rejected + w.report.LostWrites) * uint64(w.MaxBatch.Txs); l.invented > most {
		w.fail("hand-overs", "block %d makes it %d transactions for %d rejected proposals", h.Height, l.invented, l.rejected)
	}
	for _, r := range w.replicas {
		if !r.correct() && !h.Accepted.Has(r.id) {
			l.rejected++
		}
	}
}

func (l *log) checkCertificate(r *replica, height uint64, c block.Certificate) {
	w := l.w
	if w.wiretap == nil {
		return
	}
	if err := c.Verify(w.Cluster, &l.blocks[height].header, w.N, w.F, r.suite.Verify); err != nil {
		w.fail("certificates", "replica %d stores an %v", r.id, err)
	}
}
