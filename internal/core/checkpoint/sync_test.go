package checkpoint

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// chain is a log of lists by height. A header is certified if the chain has it.
type chain []*block.Block

func (c *chain) add(count int) {
	last := &(*c)[len(*c)-1].Header
	b := &block.Block{IDs: make([]block.ID, count), Certificate: block.Certificate{{Replica: 1}}}
	for i := range b.IDs {
		binary.BigEndian.PutUint64(b.IDs[i][:], last.End()+uint64(i))
	}
	b.Header = block.Header{Height: last.Height + 1, FirstIndex: last.End(), Count: uint32(count), TxRoot: merkle.Root(b.IDs)}
	*c = append(*c, b)
}

func newChain(counts ...int) *chain {
	c := &chain{{}}
	for _, count := range counts {
		c.add(count)
	}
	return c
}

func (c *chain) head() *block.Header { return &(*c)[len(*c)-1].Header }

func (c *chain) certifies(h *block.Header, _ block.Certificate) error {
	if h.Height >= uint64(len(*c)) || (*c)[h.Height].Header != *h {
		return block.ErrBadCertificate
	}
	return nil
}

// answer is the reply of a peer that retains the IDs from an index on.
func (c *chain) answer(firstID, index uint64, count uint32) []byte {
	reply, _, _ := Answer(func(index uint64) (*block.Block, error) {
		at := slices.IndexFunc(*c, func(b *block.Block) bool { return b.Header.Count > 0 && b.Header.End() > max(index, firstID) })
		return (*c)[at], nil
	}, index, count, c.head().End())
	return reply
}

// bench is the core, the clock and the peers of one fetcher.
type bench struct {
	now      time.Duration
	requests map[int]wire.Message
	accused  protocol.Set
}

func (b *bench) Now() time.Duration                    { return b.now }
func (b *bench) Due(at time.Duration) bool             { return at <= b.now }
func (b *bench) Run(work, finish func())               { work(); finish() }
func (b *bench) Accuse(peer int, _ protocol.FaultKind) { b.accused.Add(peer) }

func (b *bench) Send(peer int, _ wire.Lane, m wire.Message) bool {
	b.requests[peer] = m
	return true
}

// The peers keep just the window of a log that grows all the while. Peer 1 lies, and
// peer 2 speaks version 1.
func TestASyncEndsWithTheWholeWindowOfABusyLog(t *testing.T) {
	const peers, liar, released = 5, 1, 2
	for seed := range uint64(60) {
		random := rand.New(rand.NewPCG(seed, 0))
		window, budget, most := 300+random.Uint64N(3000), []int{1, 8 << 10, 1 << 20}[seed%3], 1+random.IntN(100)
		c, b := newChain(), &bench{now: 1, requests: map[int]wire.Message{}}
		for c.head().End() < 2*window {
			c.add(random.IntN(most + 1))
		}
		fetcher := NewFetcher(b, c.certifies, peers+1, budget)
		s, first, end := Begin(fetcher, window, 0, false), uint64(0), uint64(0)
		for turn := 0; ; turn++ {
			if b.now += 50 * time.Millisecond; turn%8 == 0 {
				c.add(random.IntN(most + 1))
			}
			var claims []Claim
			for peer := 1; peer <= peers; peer++ {
				height := c.head().Height
				claims = append(claims, Claim{Status: wire.Status{Certified: height, Oldest: height}, Peer: peer, Present: true, Lists: peer != released})
				m, asked := b.requests[peer]
				if !asked || random.IntN(4) == 0 || peer == liar && random.IntN(20) > 0 {
					continue
				}
				reply := c.answer(c.head().End()-window, m.Epoch, m.Round)
				if delete(b.requests, peer); peer == liar && len(reply) > 0 {
					reply[random.IntN(len(reply))]++
				}
				fetcher.Receive(peer, &wire.Message{Kind: wire.KindIDs, Epoch: m.Epoch, Body: reply})
			}
			v := NewSurvey(claims, 1, 0, 0)
			for list := s.Next(); list != nil; list = s.Next() {
				if !slices.Equal(list.IDs, (*c)[list.Header.Height].IDs) {
					t.Fatalf("seed %d: false IDs of block %d", seed, list.Header.Height)
				}
				if list.Header.FirstIndex != end {
					first = list.Header.FirstIndex
				}
				end = list.Header.End()
			}
			if s.Done(&v) {
				break
			}
			s.Ask(&v)
			if height := s.Wanted(&v); height > 0 {
				s.Offer(&(*c)[height].Header, &v)
			}
			_, askedReleased := b.requests[released]
			if turn > 20000 || askedReleased || fetcher.Held() > budget+peers*int(window)*(IDSize+400)/8 {
				t.Fatalf("seed %d, turn %d: %d IDs are missing, %d bytes held, requests %v", seed, turn, s.Missing(), fetcher.Held(), b.requests)
			}
		}
		if b.accused.Remove(liar); end != s.anchor.FirstIndex || first+window > s.anchor.End() || b.accused.Count() > 0 {
			t.Errorf("seed %d: IDs %d to %d for a window of %d at %+v; accused %v", seed, first, end, window, s.anchor, b.accused)
		}
	}
}

func TestAReplyIsBoundedAndHasNoGap(t *testing.T) {
	const each = 10000
	c := newChain(each, 0, each, each, each, each, each)
	lists, err := Verify(c.answer(0, 5, 1<<30), 5, c.certifies)
	if err != nil || len(lists) != ReplyBytes/IDSize/each+1 {
		t.Errorf("%d lists: %v", len(lists), err)
	}
	for name, heights := range map[string][]int{"a gap": {1, 4}, "a repeat": {1, 1}, "an empty block": {1, 2}, "too much": {1, 3, 4, 5, 6}} {
		var reply []byte
		for _, height := range heights {
			reply = AppendList(reply, (*c)[height])
		}
		if lists, err := Verify(reply, 5, c.certifies); err == nil || len(lists) != len(heights)-1 {
			t.Errorf("%s passes with %d lists: %v", name, len(lists), err)
		}
	}
}

func FuzzVerify(f *testing.F) {
	c := newChain(3, 0, 1, 2)
	f.Add(c.answer(0, 0, 6), uint64(0))
	f.Add(c.answer(4, 1, 1), uint64(1))
	f.Fuzz(func(t *testing.T, reply []byte, index uint64) {
		lists, err := Verify(reply, index, c.certifies)
		var again []byte
		for _, list := range lists {
			if again = AppendList(again, list); !slices.Equal(list.IDs, (*c)[list.Header.Height].IDs) {
				t.Fatalf("false IDs pass for block %d", list.Header.Height)
			}
		}
		if !bytes.HasPrefix(reply, again) || err == nil && len(again) != len(reply) {
			t.Fatal(errors.Join(errors.New("the lists have another encoding"), err))
		}
	})
}

func TestAnArchiveIsJudgedByItsPace(t *testing.T) {
	for name, c := range map[string]struct {
		blocks, bytes, made uint64 // in a second
		offers              int
		prefer              bool
		skipsAfter          time.Duration
	}{
		"a quick one":              {blocks: 1000, made: 100, offers: 1, prefer: true},
		"few and large blocks":     {blocks: 10, bytes: 100 << 20, made: 100, offers: 1, prefer: true},
		"more than f, though slow": {offers: 2, prefer: true},
		"a trickle":                {blocks: 1, bytes: 1000, offers: 1, prefer: true, skipsAfter: longTrial},
		"one that never gains":     {blocks: 100, bytes: 1 << 20, made: 100, offers: 1, prefer: true, skipsAfter: longTrial},
		"for a pruning replica":    {blocks: 1000, offers: 1, skipsAfter: shortTrial},
	} {
		var trial Trial
		var skipped time.Duration
		for second := uint64(0); second < 100 && skipped == 0; second++ {
			now := time.Duration(second) * time.Second
			s := Survey{F: 1, Offers: c.offers, Servers: 4, Newest: 1<<30 + second*c.made}
			if v, _ := trial.Judge(time.Hour+now, &s, Progress{Height: second * c.blocks, Bytes: second * c.bytes}, c.prefer); v != Fetch {
				skipped = now
			}
		}
		if skipped != c.skipsAfter {
			t.Errorf("%s: it gives up after %v", name, skipped)
		}
	}
}
