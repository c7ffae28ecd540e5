package mempool

import (
	"math/bits"
	"slices"

	"github.com/mibft/mib/protocol"
)

// Whether other replicas hold a ticket too cannot be asked without telling them
// what is in it. So the pool remembers how the earlier tickets of that size from
// the same connection ended, and for a new connection those of that size from
// any. A client that writes to all then changes nothing for one that does not.
const (
	sourceSlots = 1 << 10 // connections remembered; one may push out another
	sizeClasses = 16
	habitMemory = 16 // tickets, after which the older ones count half
	echoBlocks  = 4  // for so long a copy of an own transaction is expected
)

// habit counts how the recent tickets of one kind ended.
type habit struct {
	key       uint64
	shared    uint8 // others proposed them too
	exclusive uint8 // part was others' share, yet nobody else proposed them
}

func (h *habit) known() bool { return h.shared+h.exclusive > 0 }

// A needless wait costs a client more than a copy costs the cluster.
func (h *habit) mostlyShared() bool { return h.shared > 2*h.exclusive }

func (h *habit) revise(from, to verdict) {
	switch {
	case from == shared && h.shared > 0:
		h.shared--
	case from == alone && h.exclusive > 0:
		h.exclusive--
	}
	if h.shared+h.exclusive >= habitMemory {
		h.shared, h.exclusive = h.shared/2, h.exclusive/2
	}
	if to == shared {
		h.shared++
	} else {
		h.exclusive++
	}
}

// verdict is what is known of who holds a ticket. It only ever rises.
type verdict uint8

const (
	undecided verdict = iota
	alone             // this replica committed others' share of it, so far without a copy
	shared
	abandoned // it was left to others, who did not propose it
)

// clue is what one ticket teaches. It outlives the ticket, since copies may follow.
type clue struct {
	key     uint64 // of its source and size; 0 if the source is unknown
	size    int    // its class
	verdict verdict
	echoers protocol.Set
}

func newClue(t *Ticket) *clue {
	c := &clue{size: min(bits.Len(uint(len(t.IDs)))/2, sizeClasses-1)}
	if t.Source != 0 {
		c.key = t.Source*sizeClasses + uint64(c.size)
	}
	return c
}

// ownRun is where some of a ticket lies in an own batch of the log.
type ownRun struct {
	first, end, height uint64
	clue               *clue
}

// habits is all that the pool has learnt of its clients.
type habits struct {
	bySource [sourceSlots]habit
	bySize   [sizeClasses]habit
	sawAlone bool
	runs     []ownRun // of the last echoBlocks, in the log's order
}

func (h *habits) slot(c *clue) *habit {
	const goldenRatio = 0x9e3779b97f4a7c15
	return &h.bySource[c.key*goldenRatio>>32%sourceSlots]
}

func (h *habits) judge(c *clue, v verdict) {
	if v <= c.verdict {
		return
	}
	if c.key != 0 {
		source := h.slot(c)
		if source.key != c.key {
			*source = habit{key: c.key}
		}
		source.revise(c.verdict, v)
	}
	h.bySize[c.size].revise(c.verdict, v)
	c.verdict, h.sawAlone = v, h.sawAlone || v != shared
}

// sharing reports whether to leave others' shares of a ticket to them.
func (p *Pool) sharing(t *Ticket) bool {
	c, h := t.clue, &p.habits
	switch {
	case c == nil || c.verdict == abandoned:
		return false
	case c.verdict == shared:
		return true
	case c.key != 0 && h.slot(c).key == c.key:
		return h.slot(c).mostlyShared()
	case h.bySize[c.size].known():
		return h.bySize[c.size].mostlyShared()
	}
	// Nothing is known. A few copies cost less than a wait.
	return !h.sawAlone && len(t.IDs) > 2*p.n
}

// weigh learns from who has committed a pending transaction.
func (p *Pool) weigh(r ref, proposer int, at Position) {
	c, h := r.ticket.clue, &p.habits
	if c == nil || c.verdict >= shared || proposer == Unknown {
		return
	}
	if proposer != p.self {
		h.judge(c, shared)
		return
	}
	if r.ticket.entries[r.at].foreign {
		h.judge(c, alone)
	}
	if last := len(h.runs) - 1; last >= 0 && h.runs[last].clue == c && h.runs[last].end == at.Index && h.runs[last].height == at.Height {
		h.runs[last].end++
	} else {
		h.runs = append(h.runs, ownRun{at.Index, at.Index + 1, at.Height, c})
	}
}

// Echo records that a proposer's batch in the block at height repeats the
// transaction at index. A copy within its own block was proposed unseen. A
// later one may be a liar's replay, so it takes that many proposers.
func (p *Pool) Echo(index, height uint64, proposer, enough int) {
	runs := p.habits.runs
	at, _ := slices.BinarySearchFunc(runs, index, func(r ownRun, index uint64) int {
		if r.end <= index {
			return -1
		}
		return 1
	})
	if at == len(runs) || runs[at].first > index || proposer == p.self {
		return
	}
	c := runs[at].clue
	if c.echoers.Add(proposer); runs[at].height == height || c.echoers.Count() >= enough {
		p.habits.judge(c, shared)
	}
}

func (h *habits) forgetRuns(height uint64) {
	old := 0
	for old < len(h.runs) && h.runs[old].height+echoBlocks <= height {
		old++
	}
	h.runs = slices.Delete(h.runs, 0, old)
}
