package ledger

import (
	"errors"
	"reflect"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/mibft/mib/ledger/block"
)

func wantMembership(t *testing.T, l *Ledger, format uint64, want Membership) {
	t.Helper()
	got, err := l.Membership()
	version, formatErr := l.readFormat()
	if must(t, errors.Join(err, formatErr)); !reflect.DeepEqual(got, want) || version != format {
		t.Fatalf("format %d with %+v; want %d with %+v", version, got, format, want)
	}
}

func list(items ...string) (all [][]byte) {
	for _, item := range items {
		all = append(all, []byte(item))
	}
	return all
}

func TestMembershipSurvivesAPowerCutAfterEachStep(t *testing.T) {
	disk, c, journal := vfs.NewCrashableMem(), newChain(50), records{}
	l := create(t, churnOptions(disk))
	step := func(u Update, format uint64, want Membership) {
		t.Helper()
		must(t, l.Apply(u))
		wantMembership(t, l, format, want)
		after := open(t, testDir, churnOptions(disk.CrashClone(vfs.CrashCloneCfg{})))
		wantMembership(t, after, format, want)
		journal.check(t, after)
		must(t, after.Close())
	}
	state := []byte("state")
	step(stableAtOnce(c.add(1, 10)), 1, Membership{Tracked: true})
	step(Update{Membership: state, Sync: true}, 1, Membership{Tracked: true, State: state})
	must(t, c.journal(l, journal, 500, 10, 90000))
	step(Update{Promise: new(uint64(7))}, 2, Membership{Tracked: true, State: state, Promise: new(uint64(7))})
	step(Update{Promise: new(uint64(0))}, 2, Membership{Tracked: true, State: state, Promise: new(uint64(0))})
	step(Update{Promise: new(uint64(9))}, 2, Membership{Tracked: true, State: state, Promise: new(uint64(0))})
	clear(journal)
	step(Update{Generations: list("one"), Overlap: 3, Membership: state}, 2, Membership{Tracked: true, Generations: list("one")})
	must(t, c.journal(l, journal, 500, 20))
	for range 20 {
		must(t, l.Apply(stableAtOnce(c.add(1, 200_000))))
	}
	if s := l.State(); s.FirstHeight == 1 || s.FirstHeight > s.Stable-2 {
		t.Errorf("%+v", s)
	}
	step(Update{Sync: true}, 2, Membership{Tracked: true, Generations: list("one")})
	clear(journal)
	step(Update{Generations: list("two", "three")}, 2, Membership{Tracked: true, Generations: list("one", "two", "three")})
}

func TestNoPromiseIsDurableBeforeTheFormatIsRaised(t *testing.T) {
	disk, c := vfs.NewCrashableMem(), newChain(51)
	must(t, Create(testDir, testOptions(disk)))
	outcomes := make(chan *vfs.MemFS, 1000)
	l := open(t, testDir, testOptions(atWrite(disk, func(_ int64, op errorfs.Op) error {
		if op.Kind == errorfs.OpRename || op.Kind == errorfs.OpFileSyncData || op.Kind == errorfs.OpFileSync {
			outcomes <- snapshot(disk)
			outcomes <- disk.CrashClone(vfs.CrashCloneCfg{})
		}
		return nil
	})))
	must(t, errors.Join(l.Apply(Update{Blocks: []*block.Block{c.add(1, 1)}, Promise: new(uint64(0))}), l.Close()))
	close(outcomes)
	for left := range outcomes {
		l := open(t, testDir, testOptions(left))
		if m, _ := l.Membership(); m.Promise != nil || l.State().Head.Height > 0 {
			wantMembership(t, l, 2, Membership{Tracked: true, Promise: new(uint64(0))})
		}
		must(t, l.Close())
	}
}

func TestBlocksFromElsewhereEndTheTracking(t *testing.T) {
	// The earlier release wrote this folder.
	l := open(t, unzipFolder(t, fixture), testOptions(nil))
	wantMembership(t, l, 1, Membership{})
	must(t, l.Close())

	o, c, state := churnOptions(vfs.NewMem()), newChain(52), []byte("state")
	l = create(t, o)
	must(t, l.Apply(Update{Blocks: []*block.Block{c.add(1, 1)}, Membership: state}))
	c.add(0, 0)
	must(t, errors.Join(l.Install(c.add(1, 1)), l.Apply(stableAtOnce(c.add(1, 1)))))
	wantMembership(t, l, 1, Membership{})
	must(t, l.Apply(Update{Generations: list("one")}))
	must(t, errors.Join(l.Apply(Update{Membership: state, Promise: new(uint64(1))}), l.Close()))
	o.Replica, o.Adopt, o.DuplicateWindow = 3, true, 1
	wantMembership(t, open(t, testDir, o), 2, Membership{Generations: list("one")})
}

func TestTheOwnerIsKnownByItsKeys(t *testing.T) {
	o := testOptions(vfs.NewMem())
	must(t, Create(testDir, o))
	for _, step := range []struct {
		replica       int
		present, next byte
		own           bool
	}{
		{3, 1, 0, false}, {2, 1, 0, true}, {2, 9, 0, false}, {2, 1, 2, true}, {-1, 2, 0, true}, {-1, 1, 0, false}, {-1, 9, 0, false}, {4, 2, 0, true},
	} {
		o.Replica, o.Identities = step.replica, [2][32]byte{{step.present}, {step.next}}
		l, err := Open(testDir, o)
		if !step.own {
			wantError(t, err, ErrForeign, "--rejoin")
			continue
		}
		must(t, err)
		must(t, l.Close())
	}
}

func TestOpensFormat2(t *testing.T) {
	const path = "testdata/format2.zip"
	o, c := testOptions(nil), newChain(2)
	o.Replica, o.Identities = -1, [2][32]byte{{1}, {2}}
	blocks := []*block.Block{c.add(2, 20), c.add(0, 0), c.add(3, 5)}
	want := Membership{Generations: list("one", "two"), Tracked: true, State: []byte("state"), Promise: new(uint64(3))}
	if *writeFixture {
		dir := t.TempDir()
		must(t, Create(dir, o))
		for _, u := range []Update{
			{Blocks: blocks[:2], Generations: slices.Clone(want.Generations), Overlap: 5},
			{Blocks: blocks[2:], Membership: want.State, Promise: want.Promise},
		} {
			l := open(t, dir, o)
			must(t, errors.Join(l.Apply(u), l.Close()))
		}
		zipFolder(t, dir, path)
	}
	o.Identities = [2][32]byte{{2}}
	l := open(t, unzipFolder(t, path), o)
	wantMembership(t, l, 2, want)
	if c.check(t, l); l.members.overlap != 5 {
		t.Errorf("overlap %d", l.members.overlap)
	}
}
