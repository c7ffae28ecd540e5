package ledger

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/mibft/mib/ledger/block"
)

// skip stages the lists from one height on, and installs the block at another.
func (c *chain) skip(l *Ledger, from, to uint64) error {
	for _, b := range c.blocks[from:to] {
		if b.Header.Count == 0 {
			continue
		}
		if err := l.Stage(&block.Block{Header: b.Header, IDs: b.IDs, Certificate: b.Certificate}); err != nil {
			return err
		}
	}
	return l.Install(c.blocks[to])
}

// windowFrom is the oldest block with an ID in the window at a height.
func (c *chain) windowFrom(height, window uint64) uint64 {
	end := c.blocks[height].Header.End()
	for height > 1 && c.blocks[height].Header.FirstIndex+window > end {
		height--
	}
	return height
}

func uncertified(b *block.Block) *block.Block {
	return &block.Block{Header: b.Header, IDs: b.IDs, Body: b.Body}
}

func TestASkipLeavesAPrunedLedger(t *testing.T) {
	for seed := range 12 {
		o, c, journal := testOptions(vfs.NewMem()), newChain(100+seed), records{}
		o.RetainBytes = int64(seed%2) << 20
		for range 45 {
			c.addAny()
		}
		l, own, to := create(t, o), c.Uint64N(20), 25+c.Uint64N(15)
		for _, b := range c.blocks[1 : own+1] {
			must(t, l.Apply(stableAtOnce(b)))
		}
		must(t, l.Apply(Update{Blocks: []*block.Block{uncertified(c.blocks[own+1])}}))
		must(t, c.journal(l, journal, to-1, 10))
		must(t, c.journal(l, journal, to, 100000))
		from := max(own+1, c.windowFrom(to, o.DuplicateWindow))
		if lapped := c.blocks[own+2]; from > own+3 && lapped.Header.Count > 0 {
			must(t, l.Stage(lapped))
		}
		must(t, c.skip(l, from, to))
		for range 2 {
			if s := l.State(); s.FirstHeight != to || s.Certified != to || s.Stable != to-1 {
				t.Fatalf("seed %d: %+v", seed, s)
			}
			c.check(t, l)
			journal.check(t, l)
			_, err := l.Body(to - 1)
			wantError(t, err, ErrPruned)
			must(t, l.Close())
			l = open(t, testDir, o)
		}
		for _, b := range c.blocks[to+1:] {
			must(t, l.Apply(stableAtOnce(b)))
		}
		c.check(t, l)
		if must(t, l.Scrub(t.Context(), 1<<40)); l.DamageStats().Found > 0 {
			t.Errorf("seed %d: the scrub takes the skipped blocks for damage", seed)
		}
	}
}

func TestAGapAmongTheListsShortensTheWindow(t *testing.T) {
	o, c := testOptions(vfs.NewMem()), newChain(20)
	o.RetainBytes = 1
	for i := range 12 {
		c.add(400*min(i%5, 1), 8)
	}
	l := create(t, o)
	must(t, l.Stage(c.blocks[2]))
	must(t, c.skip(l, 6, 6)) // an empty block
	first := c.blocks[6].Header.FirstIndex
	for _, b := range c.blocks[7:] {
		var ids []block.ID
		gaps, err := l.IntactIDs(o.DuplicateWindow, func(_ uint64, run []block.ID) { ids = append(ids, run...) })
		if must(t, err); l.FirstID() != first || len(gaps) > 0 || uint64(len(ids)) != b.Header.FirstIndex-first {
			t.Fatalf("%d IDs from %d with gaps %v before block %d", len(ids), l.FirstID(), gaps, b.Header.Height)
		}
		must(t, l.Apply(stableAtOnce(b)))
	}
	if list, err := l.IDsFrom(0); err != nil || !slices.Equal(list.IDs, c.blocks[7].IDs) {
		t.Errorf("the oldest list is %+v: %v", list, err)
	}
}

func TestASkipRefusesWhatIsNotACertifiedBlockAhead(t *testing.T) {
	c := newChain(21)
	l := create(t, testOptions(vfs.NewMem()))
	must(t, l.Apply(Update{Blocks: []*block.Block{uncertified(c.add(3, 10))}}))
	ahead := c.add(3, 10)
	for i, err := range []error{
		l.Stage(newChain(22).add(3, 10)), l.Stage(uncertified(ahead)), l.Stage(c.add(0, 0)),
		l.Install(c.blocks[1]), l.Install(uncertified(ahead)),
		l.Install(&block.Block{Header: ahead.Header, IDs: ahead.IDs, Certificate: ahead.Certificate}),
	} {
		if err == nil {
			t.Errorf("case %d passes", i)
		}
	}
	c.check(t, l)
}

// The power fails before each sync in turn, with any part of the unsynced data kept.
func TestASkipIsAllOrNothing(t *testing.T) {
	disk, c, random := vfs.NewCrashableMem(), newChain(23), rand.New(rand.NewPCG(2, 3))
	var mu sync.Mutex
	var images []*vfs.MemFS
	watching := false
	o := testOptions(errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		if watching && isSync(op) {
			images = append(images, disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50 * random.IntN(3), RNG: random}))
		}
		return nil
	})))
	watch := func(on bool) { mu.Lock(); watching = on; mu.Unlock() }
	l := create(t, o)
	for range 9 {
		c.add(1100, 30)
	}
	must(t, l.Apply(stableAtOnce(c.blocks[1])))
	watch(true)
	must(t, c.skip(l, 6, 8))
	watch(false)
	heads := map[uint64]int{}
	for _, image := range append(images, disk.CrashClone(vfs.CrashCloneCfg{})) {
		l := open(t, testDir, testOptions(image))
		c.check(t, l)
		head := l.State().Head.Height
		heads[head]++
		// Starting over, or fetching the blocks after all, meets what was left.
		if head == 1 && heads[head]%2 == 0 {
			must(t, c.skip(l, 6, 8))
		}
		for _, b := range c.blocks[l.State().Head.Height+1:] {
			must(t, l.Apply(stableAtOnce(b)))
		}
		c.check(t, l)
		must(t, l.Close())
	}
	if len(heads) != 2 || heads[1] < 2 || heads[8] == 0 {
		t.Errorf("the crashes left the heads %v", heads)
	}
}

func TestAnArchiveKeepsTheBlocksFromBeforeASkip(t *testing.T) {
	o, c := testOptions(vfs.NewMem()), newChain(24)
	l := create(t, o)
	for range 10 {
		must(t, l.Apply(stableAtOnce(c.addAny())))
	}
	for range 6 {
		c.add(1100, 30)
	}
	must(t, c.skip(l, 13, 16))
	o.ReadOnly = true
	history := open(t, fmt.Sprintf("%s/history-1-10", testDir), o)
	if c.check(t, history); history.State().Head.Height != 10 || history.State().FirstHeight != 1 {
		t.Errorf("it kept %+v", history.State())
	}
}

func TestPruningLeavesACheckpointToServe(t *testing.T) {
	o, c := testOptions(vfs.NewMem()), newChain(25)
	o.RetainBytes, o.Overlap = 1, 2
	l := create(t, o)
	for range 8 {
		must(t, l.Apply(Update{Blocks: []*block.Block{c.add(1000, 8)}}))
	}
	must(t, l.Apply(Update{Blocks: []*block.Block{uncertified(c.add(5000, 8))}, Stable: 8}))
	if l.State().FirstHeight != 7 || l.FirstID() != 5000 {
		t.Errorf("it has %+v, and IDs from %d", l.State(), l.FirstID())
	}
}

func TestAdoptionBelievesOnlyCertificates(t *testing.T) {
	signers := &Signers{N: 6, F: 1, Verify: func(signer int, message []byte, s [64]byte) bool { return s == fakeSignature(signer, message) }}
	for name, trial := range map[string]struct {
		retain int64
		forge  func(b *block.Block)
		want   error
	}{
		"no certificate":        {0, func(b *block.Block) { b.Certificate = nil }, nil},
		"a false certificate":   {0, func(b *block.Block) { b.Certificate[0].Bytes[0]++ }, ErrCorrupt},
		"false IDs":             {0, func(b *block.Block) { b.IDs[0][0]++ }, ErrCorrupt},
		"a false body":          {0, func(b *block.Block) { b.Body[0][5]++ }, ErrCorrupt},
		"nothing else retained": {1, func(b *block.Block) { b.Certificate = nil }, ErrCorrupt},
	} {
		// A forger can also name the victim as the owner.
		for _, replica := range []int{2, 5} {
			o, c := testOptions(vfs.NewMem()), newChain(26)
			o.RetainBytes = trial.retain
			l := create(t, o)
			must(t, l.Apply(stableAtOnce(c.add(1100, 30))))
			forged := c.add(1100, 30)
			trial.forge(forged)
			must(t, errors.Join(l.Apply(stableAtOnce(forged)), l.Close()))
			c.blocks, c.txs = c.blocks[:2], c.txs[:1100]

			o.Replica, o.Adopt, o.Signers = replica, true, signers
			l, err := Open(testDir, o)
			if !errors.Is(err, trial.want) {
				t.Fatalf("%s: %v", name, err)
			}
			if o.Adopt = false; err != nil {
				if replica == 5 {
					_, err = Open(testDir, o)
					wantError(t, err, ErrForeign)
				}
				continue
			}
			must(t, l.Close())
			l = open(t, testDir, o)
			if s := l.State(); s.Head.Height != 1 || s.Stable != 1 {
				t.Fatalf("%s: %+v", name, s)
			}
			must(t, l.Apply(stableAtOnce(c.add(1200, 30))))
			c.check(t, l)
		}
	}
}
