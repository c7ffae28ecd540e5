package ledger

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib/ledger/block"
)

// damageTarget returns a closed ledger with data in tables, the log and segments.
func damageTarget(t *testing.T) (*vfs.MemFS, *chain, records) {
	disk, c, journal := vfs.NewCrashableMem(), newChain(8), records{}
	l := create(t, testOptions(disk))
	for round := range 3 {
		if round > 0 {
			l = open(t, testDir, testOptions(disk))
		}
		must(t, l.Apply(Update{Blocks: []*block.Block{c.add(3, 200), c.add(0, 0), c.add(1030, 30)}}))
		must(t, c.journal(l, journal, uint64(20+round), 10, 100))
		must(t, c.journal(l, journal, 30, maxInlineJournal))
		must(t, l.Close())
	}
	return disk, c, journal
}

// noticed reads everything. Each read must be right or report corruption.
func noticed(t *testing.T, disk vfs.FS, c *chain, journal records) bool {
	l, err := Open(testDir, testOptions(disk))
	if errors.Is(err, ErrNewerFormat) {
		return true // the version's digit was hit
	}
	if err != nil {
		wantError(t, err, ErrCorrupt, "--rejoin")
		return true
	}
	defer func() { _ = l.Close() }()
	got, err := replay(l)
	if err == nil {
		must(t, journal.compare(got, 0))
	}
	errs := []error{err, c.scan(t, l, 0, len(c.txs))}
	for height := 1; height < len(c.blocks); height++ {
		errs = append(errs, c.read(t, l, uint64(height)))
	}
	for _, err := range errs {
		if err != nil {
			wantError(t, err, ErrCorrupt)
		}
	}
	if errors.Join(errs...) == nil {
		return false
	}
	_, err = audit(l)
	wantError(t, err, ErrCorrupt)
	return true
}

func TestDamageIsNeverServed(t *testing.T) {
	disk, c, journal := damageTarget(t)
	sizes := files(disk, testDir)
	for _, path := range slices.Sorted(maps.Keys(sizes)) {
		if sizes[path] == 0 {
			continue
		}
		t.Run(path, func(t *testing.T) {
			for range *seeds {
				damaged := snapshot(disk)
				flip(t, damaged, path, c.Int64N(sizes[path]))
				noticed(t, damaged, c, journal)
			}
			damaged := snapshot(disk)
			flip(t, damaged, path, 0)
			if !noticed(t, damaged, c, journal) && strings.HasSuffix(path, ".seg") {
				t.Error("a flip in a segment's first byte went unnoticed")
			}
			damaged = snapshot(disk)
			rewrite(t, damaged, path, func(data []byte) []byte { return data[:len(data)/2] })
			noticed(t, damaged, c, journal)
			damaged = snapshot(disk)
			must(t, damaged.Remove(path))
			noticed(t, damaged, c, journal)
		})
	}
}

func TestDamageInTheMiddleOfTheLogAfterACrash(t *testing.T) {
	disk, c := vfs.NewCrashableMem(), newChain(9)
	l := create(t, testOptions(disk))
	for range 10 {
		must(t, c.journal(l, records{}, 1, 10000))
	}
	left := disk.CrashClone(vfs.CrashCloneCfg{})
	must(t, left.Remove(l.path(watermarkFile)))
	for path, size := range files(left, testDir) {
		if strings.HasSuffix(path, ".log") && size > 20000 {
			flip(t, left, path, 20000)
		}
	}
	_, err := Open(testDir, testOptions(left))
	wantError(t, err, ErrCorrupt)
}

func TestAuditNamesTheFirstBadHeight(t *testing.T) {
	recertify := func(b *block.Block) { b.Certificate = certify(&b.Header) }
	for name, c := range map[string]struct {
		before func(*block.Block)
		after  func(*Ledger)
	}{
		"root":      {before: func(b *block.Block) { b.Header.TxRoot[0]++; recertify(b) }},
		"ID":        {before: func(b *block.Block) { b.IDs[1][0]++ }},
		"body":      {before: func(b *block.Block) { b.Body[1][9]++ }},
		"signature": {before: func(b *block.Block) { b.Certificate[1].Bytes[0]++ }},
		"quorum":    {before: func(b *block.Block) { b.Certificate = b.Certificate[1:] }},
		"segment":   {after: func(l *Ledger) { flip(t, l.options.FS, l.bodies.folder.Path(0), 5) }},
		"no header": {after: func(l *Ledger) { must(t, l.db.Delete(blockKey(2, partEntry), nil)) }},
		"no cert":   {after: func(l *Ledger) { must(t, l.db.Delete(blockKey(2, partCertificate), nil)) }},
		"no index":  {after: func(l *Ledger) { must(t, l.db.Delete(indexKey(4), nil)) }},
		"link": {after: func(l *Ledger) {
			e, err := l.entry(2)
			e.header.Parent[0]++
			must(t, errors.Join(err, l.db.Set(blockKey(2, partEntry), e.append(nil), nil),
				l.db.Set(blockKey(2, partCertificate), certify(&e.header).Append(nil), nil)))
		}},
	} {
		l, chain := create(t, testOptions(vfs.NewMem())), newChain(10)
		first, second := chain.add(2, 10), chain.add(3, 20000)
		if c.before != nil {
			c.before(second)
		}
		must(t, l.Apply(Update{Blocks: []*block.Block{first, second, chain.add(1, 10)}}))
		if c.after != nil {
			c.after(l)
		}
		report, err := audit(l)
		if !errors.Is(err, ErrCorrupt) || report.BadHeight != 2 || !strings.Contains(fmt.Sprint(err), "block 2") {
			t.Errorf("%s: %+v, %v", name, report, err)
		}
		must(t, l.Close())
	}
}
