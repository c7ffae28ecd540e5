package core

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/zeebo/blake3"

	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// A replica that has not read all of its generation's blocks may have missed control
// records. No proof can show that none was left out, so it asks the members for the
// state of the changes after its tip, and takes what f+1 of them say alike. The log
// goes on meanwhile, so it keeps the blocks with records and reads them again.
const (
	// The pause between rounds doubles, up to the one for a replica that cannot go on
	// without the state, or for any other.
	minRecallPause    = 100 * time.Millisecond
	urgentRecallPause = 2 * time.Second
	idleRecallPause   = time.Minute

	// A member keeps the last states up to this size, and some whatever their size.
	historyBytes, leastHistory = 4 << 20, 4
)

// recall is the state of asking for the changes, and of answering.
type recall struct {
	round   *recallRound // nil if none is open
	nextAt  time.Duration
	pause   time.Duration
	history []pastState // the oldest first
}

// pastState is an encoded tracker, as it was from a height until the next.
type pastState struct {
	height  uint64
	encoded []byte
}

// recallRound is one question to all members.
type recallRound struct {
	height   uint64
	answered protocol.Set
	answers  []recalled
	decoding int           // jobs
	later    []block.Block // those after height that may hold records
	bytes    int           // of later
}

// recalled is one member's answer: a state, and from where on that is complete.
type recalled struct {
	digest            [32]byte
	since, sinceIndex uint64
}

// remember notes the tracker as it is after the tip.
func (c *Core) remember(encoded []byte) {
	r := &c.members.recall
	r.history = append(r.history, pastState{c.tip.Height, encoded})
	keep, bytes := 0, 0
	for _, past := range slices.Backward(r.history) {
		if bytes += len(past.encoded); keep >= leastHistory && bytes > historyBytes {
			break
		}
		keep++
	}
	r.history = slices.Delete(r.history, 0, len(r.history)-keep)
}

// onFetchChanges answers if it can, and if the peer's last answer is paid for.
func (c *Core) onFetchChanges(from int, height uint64) {
	p := &c.peers[from]
	if height > c.tip.Height || c.now < p.recallAt {
		return
	}
	for _, past := range slices.Backward(c.members.recall.history) {
		if past.height <= height {
			p.recallAt = c.now + minRecallPause/2 + time.Duration(len(past.encoded))*repeatTimePerByte
			c.sendNow(from, wire.LaneBlocks, wire.Message{Kind: wire.KindChanges, Epoch: height, Body: past.encoded})
			return
		}
	}
}

// recallChanges opens a round now and then, while the tracker lacks some blocks.
func (c *Core) recallChanges() {
	m := &c.members
	r := &m.recall
	if m.Since() <= m.first || c.skipping.sync != nil || r.round != nil && r.round.decoding > 0 || !c.due(r.nextAt) {
		return
	}
	r.round = &recallRound{height: c.tip.Height}
	asked := 0
	for to := range c.voters() {
		if p := &c.peers[to]; p.present() && p.version >= wire.KindFetchChanges.Version() {
			asked++
			c.sendNow(to, wire.LaneVotes, wire.Message{Kind: wire.KindFetchChanges, Epoch: c.tip.Height})
		}
	}
	longest := idleRecallPause
	if c.observing() || !m.keepsPromise() || asked <= c.cfg.F {
		longest = urgentRecallPause
	}
	r.pause = min(max(2*r.pause, minRecallPause), longest)
	r.nextAt = c.now + r.pause
	c.due(r.nextAt)
}

// keepForRecall copies a new tip that may hold records. Too many of those end the round.
func (c *Core) keepForRecall(b *heldBlock) {
	round := c.members.recall.round
	if round == nil || !b.content.records {
		return
	}
	if round.bytes += b.bytes; round.bytes > c.cfg.FetchBytes {
		c.members.recall.round = nil
		return
	}
	round.later = append(round.later, block.Block{Header: b.Header, Body: [][]byte{slices.Concat(b.Body...)}})
}

func (c *Core) onChanges(from int, m *wire.Message) {
	round := c.members.recall.round
	if round == nil || round.height != m.Epoch || !round.answered.Add(from) {
		c.spend(from, int64(len(m.Body)))
		return
	}
	state := m.Body[trackerHeadSize:]
	answer := recalled{blake3.Sum256(state), binary.BigEndian.Uint64(m.Body), binary.BigEndian.Uint64(m.Body[8:])}
	round.answers = append(round.answers, answer)
	if best, proved := round.agreed(answer.digest, c.q.OneCorrect()); proved && best.since < c.members.Since() {
		c.decodeRecalled(round, best, slices.Clone(state))
	}
}

// agreed returns from where on a state is complete, if enough members have given it.
// One of those that claim as much or more is correct.
func (r *recallRound) agreed(digest [32]byte, enough int) (best recalled, proved bool) {
	var heights, indexes []uint64
	for _, a := range r.answers {
		if a.digest == digest {
			heights, indexes = append(heights, a.since), append(indexes, a.sinceIndex)
		}
	}
	if len(heights) < enough {
		return best, false
	}
	slices.Sort(heights)
	slices.Sort(indexes)
	return recalled{digest, heights[enough-1], indexes[enough-1]}, true
}

func (c *Core) decodeRecalled(round *recallRound, best recalled, encoded []byte) {
	round.decoding++
	g := c.cfg.Seat.Chain.Latest()
	var state *membership.State
	var err error
	run := func() { state, err = membership.DecodeState(c.cfg.Cluster, g, best.since, encoded) }
	c.start(&Job{Stage: StageCatchUp, run: run, finish: func() {
		m := &c.members
		if round.decoding--; m.recall.round != round || m.winding.begun || best.since >= m.Since() {
			return
		}
		if err != nil {
			c.cfg.Host.Warn(err)
			return
		}
		// Else it stays open: a liar may have answered first, and understated the state.
		if best.since <= m.first {
			m.recall.round = nil
		}
		for i := range round.later {
			state.Apply(&round.later[i].Header, round.later[i].Body)
		}
		m.State, m.sinceIndex = state, best.sinceIndex
		c.afterRecords()
		// Stored at once, since it may name new observers, and the next core reads it from the ledger.
		c.queueWrite(pendingWrite{Write: Write{Membership: c.saveTracker(), Sync: true}})
	}})
}

// saveTracker returns the tracker to be stored, and keeps it for those who ask.
func (c *Core) saveTracker() []byte {
	encoded := c.members.encode()
	c.remember(encoded)
	return encoded
}
