package checkpoint

import (
	"slices"
	"time"

	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

const (
	maxRequests = 8 // in flight, each to another peer
	// A request is for this many IDs, which with their headers about fill a reply,
	// or for its share of a small budget.
	usualSpan = 28 << 10
	// After some such time another peer is asked too. The first answer still counts.
	minTimeout, maxTimeout = 500 * time.Millisecond, 5 * time.Second
	// A peer that was late or gave too little is left alone for this long.
	penalty = 2 * time.Second
)

// Replica is what a Fetcher needs of the core.
type Replica interface {
	Now() time.Duration
	// Due reports whether a time has come, and otherwise asks to be driven then.
	Due(at time.Duration) bool
	Send(peer int, lane wire.Lane, m wire.Message) bool
	// Run has work called on any goroutine, and then finish on the core's.
	Run(work, finish func())
	Accuse(peer int, kind protocol.FaultKind)
}

// source is one peer, which has at most one request open. That stays open until it
// is answered or the connection ends, so none is ever lost or repeated.
type source struct {
	asked, checking bool
	late            bool
	first, end      uint64 // log indexes
	askedAt         time.Duration
	notBefore       time.Duration
	lacksBelow      uint64 // it has said that its lists start here
}

func (s *source) pending() bool { return s.checking || s.asked && !s.late }

// piece is verified lists without a gap.
type piece []*block.Block

func (p piece) first() uint64 { return p[0].Header.FirstIndex }
func (p piece) end() uint64   { return p[len(p)-1].Header.End() }

// Size is the memory that a list takes.
func Size(list *block.Block) int {
	return 2*block.HeaderSize + 72*len(list.Certificate) + IDSize*len(list.IDs)
}

// Fetcher gets ID lists from several peers at once. It outlives a Sync, since its
// requests may.
type Fetcher struct {
	replica   Replica
	certified Certifier
	budget    int // bytes of lists that may wait for their turn

	sources   []source
	pieces    []piece
	held      int
	lastCount uint32        // of a recent list
	replyTime time.Duration // a moving average
	turn      int
}

// NewFetcher returns a fetcher for a cluster of n.
func NewFetcher(r Replica, certified Certifier, n, budget int) *Fetcher {
	return &Fetcher{replica: r, certified: certified, budget: budget, sources: make([]source, n)}
}

// Disconnected forgets what belongs to a peer's connection.
func (f *Fetcher) Disconnected(peer int) {
	s := &f.sources[peer]
	s.asked, s.lacksBelow = false, 0
}

// Held is the memory of the lists that wait for their turn.
func (f *Fetcher) Held() int { return f.held }

// Clear drops those lists, and has the open requests' answers ignored.
func (f *Fetcher) Clear() {
	f.pieces, f.held = nil, 0
	for i := range f.sources {
		f.sources[i].end = 0
	}
}

func (f *Fetcher) timeout() time.Duration { return min(max(4*f.replyTime, minTimeout), maxTimeout) }

// ask requests what nothing covers from a log index up to the anchor.
func (f *Fetcher) ask(v *Survey, next uint64, anchor *block.Header) {
	pending := 0
	for i := range f.sources {
		s := &f.sources[i]
		if s.late = s.late || s.asked && f.replica.Due(s.askedAt+f.timeout()); s.pending() {
			pending++
		}
	}
	for first := f.uncovered(next); first < anchor.FirstIndex; first = f.uncovered(first) {
		// The next list is always asked for, or the others could never leave.
		if first > next && (pending >= maxRequests || f.held+pending*min(ReplyBytes, f.budget/maxRequests) >= f.budget) {
			return
		}
		// Two requests within one block would both be answered with all of it.
		span := max(min(usualSpan, f.budget/maxRequests/IDSize), int(f.lastCount), 1)
		if !f.askOne(v, first, min(first+uint64(span), anchor.FirstIndex), anchor.Height-1) {
			return
		}
		pending++
	}
}

// uncovered returns the first log index from a given one that is neither here nor on its way.
func (f *Fetcher) uncovered(index uint64) uint64 {
	for {
		before := index
		for _, p := range f.pieces {
			if p.first() <= index && index < p.end() {
				index = p.end()
			}
		}
		for i := range f.sources {
			if s := &f.sources[i]; s.pending() && s.first <= index && index < s.end {
				index = s.end
			}
		}
		if index == before {
			return index
		}
	}
}

// askOne turns to the next free peer that claims to have the lists up to a height.
func (f *Fetcher) askOne(v *Survey, first, end, height uint64) bool {
	for range v.Claims {
		f.turn = (f.turn + 1) % len(v.Claims)
		c := &v.Claims[f.turn]
		s := &f.sources[c.Peer]
		if !c.Present || !c.Lists || c.Certified < height || s.asked || s.checking || s.lacksBelow > first || !f.replica.Due(s.notBefore) {
			continue
		}
		if f.replica.Send(c.Peer, wire.LaneVotes, Request(first, uint32(end-first))) {
			s.asked, s.late, s.first, s.end, s.askedAt = true, false, first, end, f.replica.Now()
			f.replica.Due(s.askedAt + f.timeout())
			return true
		}
	}
	return false
}

// lost reports whether the list at an index may be gone for good: nobody could be
// asked for it, or a correct peer has pruned it.
func (f *Fetcher) lost(index uint64, faults int) bool {
	for i := range f.sources {
		if f.sources[i].lacksBelow > index {
			faults--
		}
	}
	return faults < 0 || f.uncovered(index) == index
}

// Receive takes a message of KindIDs, and reports whether it was asked for. It keeps
// no reference to the message.
func (f *Fetcher) Receive(from int, m *wire.Message) bool {
	s := &f.sources[from]
	if !s.asked || s.first != m.Epoch {
		return false
	}
	if s.asked = false; s.end == 0 {
		return true
	}
	s.checking = true
	reply, first, size := wire.CopyBuffer(m.Body), s.first, len(m.Body)
	// Late answers count only up to the timeout, or one liar could stretch it at will.
	f.replyTime += (min(f.replica.Now()-s.askedAt, f.timeout()) - f.replyTime) / 8
	var lists piece
	var err error
	f.replica.Run(func() {
		lists, err = Verify(reply.B, first, f.certified)
		reply.Release()
	}, func() {
		s.checking = false
		if err != nil {
			f.replica.Accuse(from, protocol.BadBlock)
		}
		if err != nil || s.late || len(lists) == 0 || lists.end() < s.end && size < ReplyBytes {
			s.notBefore = f.replica.Now() + penalty
		}
		if len(lists) > 0 && s.end > 0 {
			f.hold(s, lists)
		}
	})
	return true
}

func (f *Fetcher) hold(s *source, lists piece) {
	// What starts later than asked is kept too, as the goal is likely to move there.
	if lists.first() > s.first {
		if s.lacksBelow = lists.first(); f.held >= f.budget {
			return
		}
	}
	f.pieces = append(f.pieces, lists)
	for _, list := range lists {
		f.held += Size(list)
	}
	f.lastCount = lists[0].Header.Count
}

// take removes the list that holds a log index, if it is here, and all before it.
func (f *Fetcher) take(index uint64) (found *block.Block) {
	for i, p := range f.pieces {
		for ; len(p) > 0 && p.first() <= index; p = p[1:] {
			if f.held -= Size(p[0]); index < p[0].Header.End() {
				found = p[0]
			}
		}
		f.pieces[i] = p
	}
	f.pieces = slices.DeleteFunc(f.pieces, func(p piece) bool { return len(p) == 0 })
	return found
}
