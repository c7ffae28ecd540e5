package changes

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/wire"
)

type loggedBlock struct {
	header block.Header
	body   []byte
	state  []byte // of the changes, after the block
}

// log is the one true log: at each height, the first block that was stored anywhere.
// It reads its own records, and so knows each generation before any host has proved it.
type log struct {
	w       *world
	blocks  []loggedBlock
	ids     []block.ID
	indexes map[block.ID]uint64
	records [][]byte

	chain   membership.Chain
	state   *membership.State
	encoded []byte // state
	// approved has, by host, the height of the first change that it has approved in this generation.
	approved map[*host]uint64
}

func (l *log) start(w *world) {
	*l = log{w: w, blocks: []loggedBlock{{header: block.Genesis(w.cluster)}}, indexes: map[block.ID]uint64{}, chain: membership.NewChain(w.origin)}
	l.beginGeneration()
	l.blocks[0].state = l.encoded
}

func (l *log) beginGeneration() {
	l.state, l.approved = membership.NewState(l.w.cluster, l.generation(), l.generation().First), map[*host]uint64{}
	l.encoded = l.state.Append(nil)
}

func (l *log) height() uint64 { return uint64(len(l.blocks) - 1) }

// generation is that of the next block.
func (l *log) generation() *membership.Generation { return l.chain.Latest() }

func (l *log) add(h *host, b *block.Block) {
	w, height := l.w, b.Header.Height
	if made := h.seat.Chain.Latest(); b.Certificate == nil && made.Number != l.chain.At(height).Number {
		w.fail("the end of a generation", "host %d makes block %d in generation %d", h.id, height, made.Number)
	}
	if height == l.height()+1 {
		l.extend(b)
	}
	if height > l.height() || l.blocks[height].header != b.Header {
		w.fail("agreement", "host %d stores another block %d", h.id, height)
	}
}

func (l *log) extend(b *block.Block) {
	w, header, body := l.w, &b.Header, slices.Concat(b.Body...)
	w.tracef("block %d has %d transactions", header.Height, header.Count)
	if header.Parent != l.blocks[l.height()].header.Hash() || header.FirstIndex != uint64(len(l.ids)) {
		w.fail("total order", "block %d does not continue block %d", header.Height, l.height())
	}
	for rest := body; len(rest) > 0; {
		var tx []byte
		tx, rest = block.NextTx(rest)
		l.addTx(tx, header.Height)
	}
	if l.state.Apply(header, [][]byte{body}) {
		l.checkExposed()
		l.encoded = l.state.Append(nil)
		w.interfere()
	}
	l.blocks = append(l.blocks, loggedBlock{*header, body, l.encoded})
	if header.Height == l.state.Last() {
		l.succeed(header)
	}
}

func (l *log) addTx(tx []byte, height uint64) {
	id, index := block.TxID(tx), uint64(len(l.ids))
	record, isRecord := membership.Parse(l.w.cluster, tx)
	// A record needs no Since, as it has no effect a second time.
	if first, repeated := l.indexes[id]; repeated && (!isRecord || first+duplicateWindow >= index) {
		l.w.fail("exactly-once", "the transaction at index %d is at %d again", first, index)
	}
	if l.indexes[id], l.ids = index, append(l.ids, id); isRecord {
		l.w.tracef("index %d is a %v of host %d", index, record.Kind, l.w.hostWith(record.Signer).id)
		l.records = append(l.records, tx)
		l.checkRecord(&record, tx, height)
	}
}

// checkRecord notes approvals, and holds that no share of a correct dealer is ever
// opened. A complaint is the only record that opens one.
func (l *log) checkRecord(record *membership.Record, tx []byte, height uint64) {
	signer, change := l.w.hostWith(record.Signer), l.state.Change(record.Number)
	_, known := l.approved[signer]
	switch {
	case l.w.mischief[string(tx)]:
		l.checkForgery(record, tx)
	case signer.faulty() || l.state.Judge(tx, uint64(len(l.ids)-1)) != nil && record.Kind != membership.KindComplain:
	case record.Kind == membership.KindPropose && !known:
		l.approved[signer] = height
	case record.Kind == membership.KindApprove && !known:
		l.approved[signer] = change.Height
	case record.Kind == membership.KindComplain && change != nil:
		l.w.report.Convictions++
		if dealer := l.w.hostWith(change.Charter.Cards[payloadOf(tx)[0]].Signing); !dealer.faulty() {
			l.w.fail("secret shares", "host %d opens its share from the correct host %d", signer.id, dealer.id)
		}
	}
}

// checkExposed holds that a late complaint exposes no correct dealer.
func (l *log) checkExposed() {
	for _, dealer := range l.state.BadDealers() {
		if h := l.w.hostWith(l.generation().Keys[dealer]); h.oddity != badShares {
			l.w.fail("secret shares", "a share from the correct host %d is opened", h.id)
		}
	}
}

// checkForgery holds that a forged record has no effect. A forged dealing would
// give the adversary the keys, or have complaints open a correct dealer's shares.
func (l *log) checkForgery(record *membership.Record, tx []byte) {
	err := l.state.Judge(tx, uint64(len(l.ids)-1))
	switch {
	case err == nil && record.Kind == membership.KindDeal:
		l.w.fail("secret shares", "the dealing of the %s counts", l.w.oddity)
	case err == nil:
		l.w.fail("forgery", "a false %v counts", record.Kind)
	case strings.Contains(err.Error(), "does not prove"):
		l.w.report.Forgeries++
	}
}

// checkReady holds that all newcomers, and n−f of the next members, have named the final set.
func (l *log) checkReady(next *membership.Generation) {
	ready := map[charter.Key]bool{}
	for _, tx := range l.records {
		if r, _ := membership.Parse(l.w.cluster, tx); r.Kind == membership.KindReady && bytes.Equal(payloadOf(tx), next.Set[:]) {
			ready[r.Signer] = true
		}
	}
	absent := func(key charter.Key) bool { return !ready[key] && l.generation().Index(key) < 0 }
	if len(ready) < next.N()-next.F || slices.ContainsFunc(next.Keys, absent) {
		l.w.fail("readiness", "generation %d follows with %d members ready for its set", next.Number, len(ready))
	}
}

// checkTracked holds that a state of the changes which a host takes for complete is the true one.
func (w *world) checkTracked(h *host, c *contents, recalled bool) {
	stored, first := c.tracking.State, c.chain.Latest().First
	if recalled {
		w.report.Recalls++
	}
	if w.failure == nil && c.height >= first && binary.BigEndian.Uint64(stored) <= first && !bytes.Equal(stored[trackerHead:], w.log.blocks[c.height].state) {
		w.fail("recall", "host %d stores a false state of the changes after block %d", h.id, c.height)
	}
}

// succeed signs the succession itself, to have a chain that is ahead of the hosts'.
func (l *log) succeed(last *block.Header) {
	w, g, next := l.w, l.generation(), l.state.Next()
	if !slices.ContainsFunc(next.Dealings, func(d membership.Dealt) bool { return !w.hostWith(next.Keys[d.Dealer]).faulty() }) {
		w.fail("secret shares", "generation %d has its keys from faulty dealers alone", next.Number)
	}
	if approvals := len(l.approved) + g.F; approvals < g.N()-g.F {
		w.fail("approval", "generation %d follows on at most %d approvals", next.Number, approvals)
	}
	l.checkReady(next)
	succession := membership.Succession{Block: last.Hash()}
	for replica, key := range g.Keys[:g.Successors()] {
		signature := suite{h: w.hostWith(key)}.Sign(next.SuccessionMessage(w.cluster, succession.Block))
		succession.Signatures = append(succession.Signatures, block.Signature{Replica: replica, Bytes: signature})
	}
	var err error
	if l.chain, err = l.chain.Extend(next.WithSuccession(succession)); err != nil {
		w.fail("succession", "%v", err)
	}
	l.beginGeneration()
}

// checkSuccession holds that a stored generation is the true one, and that its past can be fetched.
func (w *world) checkSuccession(h *host, g *membership.Generation) {
	if all := w.log.chain.All(); g.Number >= uint64(len(all)) || all[g.Number].Hash() != g.Hash() {
		w.fail("succession", "host %d stores a generation %d that the log has not decided", h.id, g.Number)
	} else if !slices.ContainsFunc(w.all, func(h *host) bool { return !h.faulty() && h.disk.durable.certified >= g.First-1 }) {
		w.fail("succession", "host %d enters generation %d before any correct host has certified its past", h.id, g.Number)
	}
}

func (w *world) checkRetirement(leaver *host) {
	w.tracef("host %d retires", leaver.id)
	w.report.Retirements++
	g, holders := leaver.seat.Chain.Latest(), 0
	for _, key := range g.Keys {
		if h := w.hostWith(key); h.faulty() || h.retired || h.disk.durable.chain.Latest().Number >= g.Number && h.disk.durable.height >= g.First-1 {
			holders++
		}
	}
	if left := w.log.chain.All()[g.Number-1].Index(leaver.key()) >= 0; left && holders < g.N()-g.F {
		w.fail("retirement", "host %d retires when %d members of generation %d have its last block", leaver.id, holders, g.Number)
	}
}

// checkSent holds a correct approver to what it has approved.
func (w *world) checkSent(h *host, m *wire.Message) {
	if m.Kind > wire.KindDecryptShares || h.faulty() || !h.tracks() {
		return
	}
	g := h.seat.Chain.Latest()
	proposedAt, approver := w.log.approved[h]
	switch ended := g.Number < w.log.generation().Number; {
	case m.Epoch < g.First:
		w.fail("the end of a generation", "host %d speaks of epoch %d in generation %d", h.id, m.Epoch, g.Number)
	case ended || !approver:
	case w.log.state.Last() != 0 && m.Epoch > w.log.state.Last():
		w.fail("the end of a generation", "host %d enters epoch %d, and the last is %d", h.id, m.Epoch, w.log.state.Last())
	case (m.Kind == wire.KindInit || m.Kind == wire.KindWhole) && h.core.Changes().State.Since() > proposedAt:
		w.fail("approval", "host %d speaks in epoch %d and has forgotten the change of block %d", h.id, m.Epoch, proposedAt)
	}
}
