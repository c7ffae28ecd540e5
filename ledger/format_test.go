package ledger

import (
	"archive/zip"
	"bytes"
	"errors"
	"flag"
	"os"
	"testing"

	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/ledger/internal/segment"
)

const fixture = "testdata/format1.zip"

var writeFixture = flag.Bool("write-fixture", false, "write the fixtures of the tests that run, which must not exist")

// The fixture holds every kind of record, in tables, the log and segments.
func TestOpensFormat1(t *testing.T) {
	c, journal := newChain(1), records{}
	blocks := []*block.Block{c.add(2, 20), c.add(0, 0), c.add(1025, 28), c.add(3, 5)}
	journal[4], journal[5] = [][]byte{[]byte("vote")}, [][]byte{bytes.Repeat([]byte("shard"), 20000), {}}
	if *writeFixture {
		makeFixture(t, blocks, journal)
	}
	l := open(t, unzipFolder(t, fixture), testOptions(nil))
	if want := (State{Head: blocks[3].Header, Certified: 4, Stable: 3, FirstHeight: 1}); l.State() != want {
		t.Fatalf("%+v", l.State())
	}
	journal.check(t, l)
	must(t, l.Apply(stableAtOnce(c.add(1025, 28))))
	c.check(t, l)
}

func unzipFolder(t *testing.T, path string) (dir string) {
	archive, err := zip.OpenReader(path)
	must(t, err)
	dir = t.TempDir()
	must(t, errors.Join(os.CopyFS(dir, archive), archive.Close()))
	return dir
}

func makeFixture(t *testing.T, blocks []*block.Block, journal records) {
	dir := t.TempDir()
	must(t, Create(dir, testOptions(nil)))
	for i, u := range []Update{{Blocks: blocks[:3]}, {Blocks: blocks[3:], Stable: 3}} {
		l, epoch := open(t, dir, testOptions(nil)), uint64(4+i)
		b := l.NewJournalBatch()
		for _, record := range journal[epoch] {
			b.Add(epoch, record, nil)
		}
		must(t, errors.Join(l.Apply(u), b.Commit(), l.Close()))
	}
	zipFolder(t, dir, fixture)
}

func zipFolder(t *testing.T, dir, path string) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	must(t, err)
	archive := zip.NewWriter(file)
	must(t, errors.Join(archive.AddFS(os.DirFS(dir)), archive.Close(), file.Close()))
}

func FuzzParseEntry(f *testing.F) {
	e := entry{header: block.Header{Height: 1, Count: 3}, before: 7,
		body: blob{at: segment.Position{Segment: 1, Offset: 4096}, pieces: []piece{{10, 2, 1}, {5, 1, 2}}},
		ids:  blob{inline: true, pieces: []piece{{96, 3, 3}}}}
	f.Add(e.append(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		e, err := parseEntry(data)
		if err == nil && (!bytes.Equal(e.append(nil), data) || e.ids.size() != int64(e.header.Count)*32) {
			t.Fatal("the entry does not encode back")
		}
	})
}

func FuzzParsePart(f *testing.F) {
	f.Add([]byte{partInline, 2, 'h', 'i', 0, 9})
	f.Add(spilledPart{segment.Position{Segment: 1, Offset: 2}, 3, 4}.append(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		rest, spilled, err := parsePart(data)
		if spilled != nil && !bytes.Equal(spilled.append(nil), data) {
			t.Fatal("the part does not encode back")
		}
		for err == nil && len(rest) > 0 {
			before := len(rest)
			var record []byte
			if record, rest, err = nextRecord(rest); err == nil && len(record)+len(rest) >= before {
				t.Fatal("a record has no length")
			}
		}
	})
}

func FuzzParseMetadata(f *testing.F) {
	f.Add(owner{testCluster, 3}.append(nil))
	f.Add((&view{State: State{FirstHeight: 1}, firstHeader: 1}).appendProgress(nil))
	f.Add(appendWatermark(nil, 1, 2))
	f.Add([]byte(formatPrefix + "1\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if o, err := parseOwner(data); err == nil && !bytes.Equal(o.append(nil), data) {
			t.Fatal("the owner does not encode back")
		}
		if v, err := parseProgress(data); err == nil && !bytes.Equal(v.appendProgress(nil), data) {
			t.Fatal("the progress does not encode back")
		}
		if height, commits := parseWatermark(data); height|commits != 0 && !bytes.Equal(appendWatermark(nil, height, commits), data) {
			t.Fatal("the watermark does not encode back")
		}
		if _, err := parseFormat(data); err == nil && !bytes.HasPrefix(data, []byte(formatPrefix)) {
			t.Fatal("accepted a foreign format file")
		}
	})
}

func FuzzCutBody(f *testing.F) {
	f.Add(block.AppendTx(block.AppendTx(nil, []byte("a")), []byte("bc")), uint32(2))
	f.Fuzz(func(t *testing.T, body []byte, count uint32) {
		want, wantErr := block.CountTxs(body, len(body))
		if _, err := cutBody([][]byte{body}, count); (err == nil) != (wantErr == nil && uint32(want) == count) {
			t.Fatalf("cutBody says %v; CountTxs says %d, %v", err, want, wantErr)
		}
	})
}
