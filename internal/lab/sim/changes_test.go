package sim

import (
	"crypto/ed25519"
	"encoding/binary"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/internal/lab/byzantine"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

var changeSchedules = flag.Uint64("changes", 16, "schedules of TestChainsOfChanges")

// changeWorld is one run in which the members change, while they crash and prune.
// The dealings, records, successions and certificates are real.
type changeWorld struct {
	clock
	t          *testing.T
	random     *rand.Rand
	parameters charter.Parameters
	retain     uint64 // blocks beyond the least; 0 keeps all
	calmAt     time.Duration

	hosts []*party
	plan  []*charter.Charter // by generation

	// What has become durable anywhere.
	chain       membership.Chain
	blocks      []*block.Block
	ids         []block.ID
	lastEpochs  map[uint64]uint64 // by generation: the last that an approver has spoken in
	txs         uint64
	checkpoints int
}

func (w *changeWorld) fail(format string, args ...any) {
	w.t.Helper()
	text := fmt.Sprintf(format, args...)
	for _, h := range w.hosts {
		text += fmt.Sprintf("\n  host %d: generation %d, %+v, retired %v", h.name, h.store.chain.Latest().Number, h.store.extent, h.retired)
		if h.core != nil {
			changes := h.core.Changes()
			text += fmt.Sprintf(", role %d, %d peers, syncing %v, forgotten %v", h.seat.Role, len(h.peers), h.core.Stats().Syncing, changes.Forgotten)
			for _, c := range changes.State.Changes() {
				text += fmt.Sprintf(", change %d %s waits for %v", c.ID, c.Stage, c.WaitingFor)
			}
		}
	}
	w.t.Fatalf("a rule of changes is violated at %v, in generation %d from block %d: %s", w.now, w.chain.Latest().Number, w.chain.Latest().First, text)
}

func (w *changeWorld) must(err error) {
	if err != nil {
		w.t.Helper()
		w.fail("%v", err)
	}
}

func (w *changeWorld) upTo(most time.Duration) time.Duration {
	return time.Duration(w.random.Int64N(int64(most)))
}

func (w *changeWorld) delay() time.Duration {
	if w.now < w.calmAt && w.random.IntN(200) == 0 {
		return w.upTo(300 * step)
	}
	return w.upTo(4 * step)
}

func (w *changeWorld) newHost() *party {
	h := &party{w: w, name: len(w.hosts), identity: ed25519.NewKeyFromSeed(stamp(make([]byte, ed25519.SeedSize), w.random.Uint64()))}
	h.card = charter.Card{Address: fmt.Sprint("127.0.0.1:", 7000+h.name), API: fmt.Sprint("http://127.0.0.1:", 7000+h.name)}
	w.must(h.card.Sign(h.identity))
	w.hosts = append(w.hosts, h)
	return h
}

// drawPlan draws each generation from some of the members before it, and from newcomers.
func (w *changeWorld) drawPlan(changes int) {
	var members []*party
	for range changes + 1 {
		n := pick(w.random, 4, 4, 6)
		members = slices.DeleteFunc(members, func(h *party) bool { return h.lost })
		members = members[:min(len(members), pick(w.random, 0, n-2, n-1, n-1, n))]
		for len(members) < n {
			members = append(members, w.newHost())
		}
		w.random.Shuffle(n, func(i, j int) { members[i], members[j] = members[j], members[i] })
		spec, err := protocol.Lookup(map[int]string{4: "beat", 6: "mib5"}[n])
		w.must(err)
		next := &charter.Charter{Protocol: spec, F: 1, Parameters: w.parameters}
		next.Overlap = pick(w.random, 1, w.parameters.Overlap)
		for _, h := range members {
			next.Cards = append(next.Cards, h.card)
		}
		if w.plan = append(w.plan, next); len(w.plan) == 1 {
			members[n-1].lost = w.random.IntN(4) == 0 // with its key
		}
	}
}

func (w *changeWorld) checkBlock(h *party, b *block.Block) {
	height, g := b.Header.Height, h.seat.Chain.Latest()
	if height == uint64(len(w.blocks)) {
		for _, id := range b.IDs {
			if slices.Contains(w.ids[max(0, len(w.ids)-w.parameters.DuplicateWindow):], id) {
				w.fail("block %d repeats a transaction", height)
			}
			w.ids = append(w.ids, id)
		}
		w.blocks = append(w.blocks, &block.Block{Header: b.Header, IDs: slices.Clone(b.IDs), Body: [][]byte{slices.Concat(b.Body...)}})
	}
	if known := w.blocks[height]; known.Header != b.Header || !slices.Equal(known.IDs, b.IDs) {
		w.fail("host %d stores another block %d", h.name, height)
	}
	if b.Certificate == nil && w.chain.At(height).Number != g.Number {
		w.fail("host %d makes block %d in generation %d", h.name, height, g.Number)
	}
}

func (w *changeWorld) checkChain(chain membership.Chain) {
	g := chain.Latest()
	if g.Number > w.chain.Latest().Number {
		w.chain = chain
	}
	if w.chain.All()[g.Number].Hash() != g.Hash() {
		w.fail("there are two generations %d", g.Number)
	}
	if last := w.lastEpochs[g.Number-1]; last >= g.First {
		w.fail("an approver in generation %d has entered epoch %d, past its end", g.Number-1, last)
	}
}

func (w *changeWorld) checkSent(h *party, frame []byte) {
	for m := range byzantine.Messages(frame) {
		if number := h.seat.Chain.Latest().Number; m.Kind <= wire.KindSignature && h.store.tracking.Promise != nil && m.Epoch > w.lastEpochs[number] {
			if w.lastEpochs[number] = m.Epoch; w.chain.Latest().Number > number {
				w.checkChain(w.chain)
			}
		}
	}
}

// checkRetirement requires that n−f members have the last block of the generation before theirs.
func (w *changeWorld) checkRetirement(leaver *party) {
	chain, holders := leaver.seat.Chain, 0
	g := chain.Latest()
	for _, h := range w.hosts {
		if g.Index(h.card.Signing) >= 0 && h.store.chain.Latest().Number >= g.Number && h.store.certified >= g.First-1 {
			holders++
		}
	}
	if chain.At(g.First-1).Index(leaver.card.Signing) >= 0 && holders < g.N()-g.F {
		w.fail("host %d retires while %d members have its last block", leaver.name, holders)
	}
}

// knowsNobody reports whether all have left whose addresses it has.
func (h *party) knowsNobody() bool {
	return !slices.ContainsFunc(h.w.hosts, func(o *party) bool {
		return o != h && !o.retired && !o.lost && slices.Contains(slices.Concat(h.seat.Addresses, h.seat.Hints), o.card.Address)
	})
}

func (h *party) isMember() bool { return h.core != nil && h.seat.Role == core.Member }

func (h *party) ticket(tx []byte, done func()) *mempool.Ticket {
	t := &mempool.Ticket{Body: block.AppendTx(nil, tx), IDs: []block.ID{block.TxID(tx)}}
	h.waiting[t] = done
	h.input(0, func() {})
	return t
}

func (h *party) submit(done func()) {
	h.w.txs++
	h.core.Submit(h.ticket(binary.BigEndian.AppendUint64(nil, h.w.txs), done))
}

// operate has the first member propose its generation's change, and the others approve the latest.
func (h *party) operate() {
	w, g := h.w, h.seat.Chain.Latest()
	if h.signing || int(g.Number)+1 >= len(w.plan) || h.core.Outdated() {
		return
	}
	var record []byte
	switch state := h.core.Changes().State; {
	case len(state.Changes()) > 0:
		record = membership.Approve(w.chain.Cluster(), h.identity, state.Changes()[0].ID)
	case h.seat.Self == 0 && state.Since() <= g.First:
		record = membership.Propose(w.chain.Cluster(), h.identity, g.Hash(), h.core.Stats().Committed, w.plan[g.Number+1])
	default:
		return
	}
	h.core.SetTime(w.now)
	h.signing = h.core.SubmitRecord(h.ticket(record, func() { h.signing = false })) == nil
}

// tick is the operators, the clients and the power supply.
func (w *changeWorld) tick() {
	h := pick(w.random, w.hosts...)
	switch calm := w.now >= w.calmAt; {
	case !calm && w.random.IntN(16) == 0:
		h.crash(w.upTo(pick(w.random, 50*step, 50*step, time.Second, 8*time.Second)))
	case h.core != nil && h.knowsNobody():
		h.crash(0) // its operator gives it a refreshed cluster.toml
	case !h.isMember():
	case calm || w.random.IntN(2) == 0:
		h.operate()
	default:
		h.submit(func() {})
	}
	w.after(w.upTo(80*step), w.tick)
}

// settled reports whether the last generation's members have the whole log, and all others have retired.
func (w *changeWorld) settled() bool {
	last := w.chain.Latest()
	return int(last.Number) == len(w.plan)-1 && !slices.ContainsFunc(w.hosts, func(h *party) bool {
		if last.Index(h.card.Signing) < 0 {
			return !h.lost && !h.retired
		}
		return !h.isMember() || h.seat.Chain.Latest().Number < last.Number || h.store.certified+1 < uint64(len(w.blocks))
	})
}

func (w *changeWorld) await(what string, done func() bool) {
	for deadline := max(w.now, w.calmAt) + 2*time.Minute; !done(); {
		if !w.step(deadline) {
			w.fail("liveness: %s", what)
		}
	}
}

func playChanges(t *testing.T, seed uint64) (checkpoints int) {
	w := &changeWorld{t: t, random: rand.New(rand.NewPCG(seed, 0x6368616e6765)), lastEpochs: map[uint64]uint64{}}
	w.now, w.calmAt, w.retain = 1, time.Second+w.upTo(8*time.Second), pick[uint64](w.random, 0, 1, 3)
	w.parameters = charter.Parameters{Overlap: 2, DuplicateWindow: 49, MaxBatchTxs: 4, MaxBatchBytes: 2 << 20}
	w.drawPlan(1 + w.random.IntN(3))
	first, cluster := w.plan[0], block.TxID(fmt.Append(nil, seed))
	w.chain = membership.NewChain(membership.Origin(cluster, first.Protocol, first.F, first.Parameters, first.SigningKeys(), first))
	w.blocks = []*block.Block{{Header: block.Genesis(cluster)}}
	for _, h := range w.hosts {
		h.store = partyDisk{h: h, chain: w.chain, tracking: core.Tracking{Tracked: true}, certificates: map[uint64]block.Certificate{}}
		h.crash(w.upTo(pick(w.random, step, step, step, w.calmAt)))
	}
	w.tick()
	w.await("the changes do not all take effect", w.settled)
	for _, h := range w.hosts {
		if answered := false; h.isMember() {
			h.submit(func() { answered = true })
			w.await(fmt.Sprint("host ", h.name, " commits nothing"), func() bool { return answered })
		}
	}
	return w.checkpoints
}

func TestChainsOfChanges(t *testing.T) {
	ran, checkpoints := uint64(0), 0
	// In seed 32 a member crashes before the last block, and returns when all its peers have retired.
	for seed := uint64(32); seed < 32+scaled(*changeSchedules); seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			checkpoints += playChanges(t, seed)
			ran++
		})
	}
	if t.Logf("%d schedules, %d checkpoints", ran, checkpoints); ran >= 16 && checkpoints == 0 {
		t.Error("no schedule had a checkpoint")
	}
}
