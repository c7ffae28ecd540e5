package sim

import (
	"encoding/binary"
	"fmt"

	"github.com/mibft/mib/aba"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// wiretap checks what correct replicas say against what they have said and
// heard before. Unlike them, it forgets nothing in a crash.
type wiretap struct {
	w            *world
	epochs       [][]dossier // by epoch, then by replica and proposer
	highestRound uint32      // of any correct replica
}

// Only a liar gets this far in an agreement: a round ends it with chance 1/2.
const roundsTapped = 128

// claim is a message's content, where a replica may send only one. 0 is none.
type claim uint64

// dossier is one replica's part in one broadcast and agreement.
type dossier struct {
	init, whole, ready, learn, vote, finish claim
	witnesses                               [2]claim
	rounds                                  []roundDossier
	// What it has heard, by value, itself included.
	votes, finishes [2]protocol.Set
}

type roundDossier struct {
	aux, conf claim
	confs     protocol.Set // heard
}

func newWiretap(w *world) *wiretap { return &wiretap{w: w} }

func (t *wiretap) dossier(replica int, epoch uint64, proposer int) *dossier {
	for uint64(len(t.epochs)) <= epoch {
		t.epochs = append(t.epochs, nil)
	}
	if t.epochs[epoch] == nil {
		t.epochs[epoch] = make([]dossier, t.w.N*t.w.N)
	}
	return &t.epochs[epoch][replica*t.w.N+proposer]
}

func (d *dossier) round(number uint32) *roundDossier {
	for len(d.rounds) <= int(number) {
		d.rounds = append(d.rounds, roundDossier{})
	}
	return &d.rounds[number]
}

func (t *wiretap) inReach(m *wire.Message) bool {
	return m.Epoch <= t.w.log.height()+uint64(t.w.Overlap) && int(m.Proposer) < t.w.N && m.Round < roundsTapped
}

// heard notes the messages that a correct replica receives or journals.
func (t *wiretap) heard(replica, from int, data []byte) {
	var m wire.Message
	for len(data) > 0 {
		var err error
		if data, err = m.Decode(data); err != nil {
			return
		}
		switch {
		case !t.inReach(&m):
		case m.Kind == wire.KindVote:
			t.dossier(replica, m.Epoch, int(m.Proposer)).votes[m.Value].Add(from)
		case m.Kind == wire.KindFinish:
			t.dossier(replica, m.Epoch, int(m.Proposer)).finishes[m.Value].Add(from)
		case m.Kind == wire.KindConf:
			t.dossier(replica, m.Epoch, int(m.Proposer)).round(m.Round).confs.Add(from)
		case m.Kind == wire.KindBVal && from == replica:
			t.highestRound = max(t.highestRound, m.Round)
		}
	}
}

// sent checks a frame as it leaves a replica.
func (t *wiretap) sent(r *replica, f *frame) {
	w := t.w
	var m wire.Message
	for data := f.data.B; len(data) > 0 && r.correct(); {
		rest, err := m.Decode(data)
		if err != nil {
			w.fail("well-formed messages", "replica %d: %v", r.id, err)
			return
		}
		w.report.Traffic.add(m.Kind, len(data)-len(rest))
		said := m
		if m.Kind == wire.KindHave && w.q.Position(int(m.Proposer), f.to) >= w.q.M {
			said.Kind = wire.KindLearn // which it stands for, at a learner
		}
		t.check(r, &said)
		if w.scheduler != nil {
			w.scheduler.Sent(r.id, &m)
		}
		data = rest
	}
}

func (t *wiretap) check(r *replica, m *wire.Message) {
	w := t.w
	switch m.Kind {
	case wire.KindHandOver, wire.KindFetch, wire.KindBlocks, wire.KindSnapshots, wire.KindGetChunk, wire.KindChunk,
		wire.KindFetchIDs, wire.KindIDs, wire.KindYouSigned:
		return
	case wire.KindStatus:
		t.checkAnnounced(r, m.Status().Height)
		return
	}
	if !t.inReach(m) {
		w.fail("bounded state", "replica %d sends %s while the log is at %d", r.id, describeMessage(m), w.log.height())
		return
	}
	r.checkWindow(m)
	d := t.dossier(r.id, m.Epoch, int(m.Proposer))
	switch m.Kind {
	case wire.KindSignature:
		t.checkAnnounced(r, m.Epoch)
	case wire.KindCoinShare:
		if confs := d.round(m.Round).confs.Count(); confs < w.q.Live() {
			w.fail("coin secrecy", "replica %d sends %s after only %d CONFs", r.id, describeMessage(m), confs)
		}
	case wire.KindDecryptShares:
		t.checkFixed(r, m.Epoch)
	default:
		if !d.consistent(m, w.Protocol.Broadcast) {
			w.fail("no contradiction", "replica %d sends %s against its earlier word", r.id, describeMessage(m))
		}
	}
}

func (t *wiretap) checkAnnounced(r *replica, height uint64) {
	if height > r.disk.durable.height {
		t.w.fail("durable before announced", "replica %d announces block %d, which it could still lose", r.id, height)
	}
}

// checkFixed checks that a replica has grounds to know the subsets up to an epoch.
func (t *wiretap) checkFixed(r *replica, last uint64) {
	w := t.w
	for epoch := w.log.height() + 1; epoch <= last; epoch++ {
		for proposer := range w.N {
			if d := t.dossier(r.id, epoch, proposer); !d.decided(0, r.id, w.q) && !d.decided(1, r.id, w.q) {
				w.fail("proposal secrecy", "replica %d sends decryption shares of epoch %d while agreement %d of epoch %d is open", r.id, last, proposer, epoch)
			}
		}
	}
}

func (d *dossier) decided(value, self int, q protocol.Quorum) bool {
	return d.votes[value].Count() >= q.Decide() || d.finishes[value].Has(self) || d.finishes[value].Count() >= q.OneCorrect()
}

func (d *dossier) consistent(m *wire.Message, scheme protocol.Broadcast) bool {
	content := claim(m.Value) + 1
	if len(m.Proof) > 0 {
		content = claim(binary.LittleEndian.Uint64(m.Proof) | 1)
	}
	switch m.Kind {
	case wire.KindInit:
		return d.init.make(content)
	case wire.KindWhole:
		return d.whole.make(claim(checksum(m.Body)<<1 | 1))
	case wire.KindWitness, wire.KindWitnessRoot, wire.KindHave:
		return d.witnesses[0].make(content) || scheme == protocol.MBC && d.witnesses[1].make(content)
	case wire.KindReady:
		return d.ready.make(content)
	case wire.KindLearn:
		return d.learn.make(content)
	case wire.KindVote:
		return d.vote.make(content)
	case wire.KindFinish:
		return d.finish.make(content)
	case wire.KindAux:
		return d.round(m.Round).aux.make(content)
	case wire.KindConf:
		return d.round(m.Round).conf.make(content)
	}
	return true
}

// make reports whether content is the first claim or the same again.
func (c *claim) make(content claim) bool {
	if *c == 0 {
		*c = content
	}
	return *c == content
}

// What the core allows itself besides Config.FetchBytes, and for one peer's hand-overs.
const (
	replyBytes  = 1 << 20
	handedBytes = 256 << 10
)

func (t *wiretap) checkFootprint(r *replica) {
	w, f := t.w, r.core.Footprint()
	batch := w.MaxBatch.Bytes + w.MaxBatch.Txs*mempool.TxOverhead
	for _, bound := range [...]struct {
		what       string
		size, most int
	}{
		{"epochs", f.Epochs, 2*w.Overlap + r.jobs},
		// Each faulty replica can name three roots, and the proposer one for each correct one.
		{"roots in a broadcast", f.Roots, w.N + 2*w.F + 1},
		{"rounds in an agreement", f.Rounds, int(t.highestRound) + 1 + aba.RoundWindow},
		{"coins in an agreement", f.Coins, 1 + aba.RoundWindow},
		{"fetched bytes", f.FetchedBytes, w.FetchBytes + w.N*(replyBytes+w.N*batch)},
		{"bytes of shards under unknown roots", f.UnvouchedBytes, w.unvouchedBytes() + f.Epochs*w.N*w.N*2*r.core.Code().EmptyShard()},
		{"bytes handed over by a peer", f.HandedBytes, handedBytes + batch},
	} {
		if bound.size > bound.most {
			w.fail("bounded state", "replica %d holds %d %s, and the bound is %d", r.id, bound.size, bound.what, bound.most)
		}
	}
}

func describeMessage(m *wire.Message) string {
	switch {
	case m.Kind == wire.KindStatus:
		return fmt.Sprintf("STATUS %+v", m.Status())
	case len(m.Proof) > 0:
		return fmt.Sprintf("%v epoch %d proposer %d root %x", m.Kind, m.Epoch, m.Proposer, m.Proof[:4])
	case len(m.Body) > 0:
		return fmt.Sprintf("%v epoch %d proposer %d round %d (%d bytes)", m.Kind, m.Epoch, m.Proposer, m.Round, len(m.Body))
	}
	return fmt.Sprintf("%v epoch %d proposer %d round %d value %d", m.Kind, m.Epoch, m.Proposer, m.Round, m.Value)
}
