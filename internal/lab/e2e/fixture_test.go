package e2e

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
)

var newFixture = flag.String("new-fixture", "", "write a fixture of the current formats to this new `folder`")

// A fixture is six stopped mib5 replicas. Their log starts with fixtureFirst,
// and their journals hold an unfinished epoch with fixturePending.
const fixtureFirst = "hello"

var fixturePending = strings.Repeat("pending ", 9<<10)

const auditFile = "audit.json"

func TestFoldersOfEarlierVersionsStillRun(t *testing.T) {
	fixtures, err := filepath.Glob(filepath.Join("testdata", "format-*"))
	if err != nil || len(fixtures) == 0 {
		t.Fatalf("no fixtures: %v", err)
	}
	for _, fixture := range fixtures {
		t.Run(filepath.Base(fixture), func(t *testing.T) {
			c, all := restoreFixture(t, fixture), first(6)
			text, err := os.ReadFile(filepath.Join(fixture, auditFile))
			check(t, err)
			want := decode[audit](t, text)
			for _, i := range all {
				if got, err := c.verify(i); got != want {
					t.Fatalf("replica %d: %+v, %v; want %+v", i, got, err, want)
				}
			}
			// Five replicas cannot vote any of their proposals out.
			c.start(all[:5])
			if e := readLog(t, c.URL(4), want.Committed, want.Committed+1)[0]; string(e.Tx) != fixturePending {
				t.Fatalf("the journals gave %.40q", e.Tx)
			}
			c.start(all[5:])
			c.commit(all, func() []string { return []string{fixtureFirst, "new"} })
			if answers := c.answers(); answers[fixtureFirst].Index != 0 || answers["new"].Index != want.Committed+1 {
				t.Errorf("got %+v", answers)
			}
			c.expectOneLog(all, 0)
			c.expectAccused(all)
		})
	}
}

// restoreFixture puts a copy of a fixture in a new cluster's place, on its ports.
func restoreFixture(t *testing.T, fixture string) *cluster {
	c := newCluster(t, setup.Options{})
	check(t, os.RemoveAll(c.Dir()))
	check(t, os.CopyFS(c.Dir(), os.DirFS(fixture)))
	// Git keeps neither empty folders nor modes.
	for i := range c.Config.N {
		for _, folder := range []string{"bodies", "ids", "journal"} {
			check(t, os.MkdirAll(filepath.Join(c.dataDir(i), folder), 0o700))
		}
	}
	eachFile(t, c.Dir(), func(path string) error { return os.Chmod(path, 0o600) })
	readdress(t, c.Dir(), c.Config.Members)
	return c
}

func eachFile(t *testing.T, dir string, visit func(path string) error) {
	t.Helper()
	check(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		return visit(path)
	}))
}

// readdress edits the addresses in a cluster's files as an operator would,
// leaving the rest as it was written.
func readdress(t *testing.T, dir string, members []config.Member) {
	old, err := config.LoadCluster(filepath.Join(dir, config.ClusterFile))
	check(t, err)
	var pairs []string
	for i, m := range old.Members {
		pairs = append(pairs, m.Address+`"`, members[i].Address+`"`, m.Admin+`"`, members[i].Admin+`"`)
	}
	eachFile(t, dir, func(path string) error {
		if filepath.Ext(path) != ".toml" {
			return nil
		}
		text, err := os.ReadFile(path)
		return errors.Join(err, os.WriteFile(path, []byte(strings.NewReplacer(pairs...).Replace(string(text))), 0o600))
	})
}

func TestWriteAFixture(t *testing.T) {
	if *newFixture == "" {
		t.Skip("needs -new-fixture")
	}
	c, all := newCluster(t, setup.Options{}), first(6)
	c.start(all)
	c.commit(all[:1], func() []string { return []string{fixtureFirst} })
	// A block whose body and IDs are both large enough for segment files.
	await(t, "a block has its IDs in a segment", func() bool {
		c.commit(all[:1], func() []string { return c.fresh(1100, 30) })
		return hasSegment(t, c.dataDir(0), "ids")
	})
	c.commitFresh(all, 1)
	c.awaitQuiet(all)

	c.stop(4, 5)
	received := c.status(3).Peers[0].BytesReceived
	mustCall(t, c.URL(0)+"/v1/tx?wait=false", []byte(fixturePending))
	// A shard leaves only once the proposal is in the journal.
	await(t, "the proposal is out", func() bool { return c.status(3).Peers[0].BytesReceived > received+uint64(len(fixturePending)/4) })
	c.stop(all[:4]...)
	if !hasSegment(t, c.dataDir(0), "journal") || !hasSegment(t, c.dataDir(0), "bodies") {
		t.Fatal("the fixture would not cover segment files")
	}

	var members []config.Member
	for _, i := range all {
		check(t, os.Remove(c.LogFile(i)))
		port := setup.DefaultBasePort + i
		members = append(members, config.Member{Address: fmt.Sprint("127.0.0.1:", port), Admin: fmt.Sprint("127.0.0.1:", port+300)})
	}
	check(t, os.CopyFS(*newFixture, os.DirFS(c.Dir())))
	readdress(t, *newFixture, members)
	report, err := c.verify(0)
	check(t, err)
	text, err := json.MarshalIndent(report, "", "  ")
	check(t, errors.Join(err, os.WriteFile(filepath.Join(*newFixture, auditFile), append(text, '\n'), 0o644)))
}

func hasSegment(t *testing.T, dataDir, folder string) bool {
	entries, err := os.ReadDir(filepath.Join(dataDir, folder))
	check(t, err)
	return slices.ContainsFunc(entries, func(entry fs.DirEntry) bool {
		info, err := entry.Info()
		return err == nil && info.Size() > 0
	})
}
