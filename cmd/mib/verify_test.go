package main

import (
	"encoding/json"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
)

// contents returns each file below dir with the time of its last change.
func contents(dir string) map[string]string {
	found := map[string]string{}
	must(0, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			found[path] = must(entry.Info()).ModTime().String() + string(must(os.ReadFile(path)))
		}
		return err
	}))
	return found
}

func TestVerifyWritesNothingAndNamesAnUncertifiedTail(t *testing.T) {
	s := newShell(t)
	s.ok("init", "--dir", "c")
	r := must(config.LoadReplicaPublic(s.path("c/replica-0")))
	l := must(ledger.Open(r.DataDir, ledger.Options{Cluster: r.Cluster.ID}))
	genesis, ids := l.State().Head, []block.ID{block.TxID([]byte("forged"))}
	must(0, l.Apply(ledger.Update{Blocks: []*block.Block{{
		Header: block.Header{Height: 1, Count: 1, Parent: genesis.Hash(), TxRoot: merkle.Root(ids)},
		IDs:    ids, Body: [][]byte{block.AppendTx(nil, []byte("forged"))},
	}}}))
	s.fails("is locked", "verify", "--dir", r.Dir)
	must(0, l.Close())

	before := contents(r.Dir)
	if text := s.ok("verify", "--dir", r.Dir); strings.Contains(text, "sound") || !strings.Contains(text, "uncertified tail") {
		t.Error(text)
	}
	var report auditReport
	must(0, json.Unmarshal([]byte(s.ok("verify", "--dir", r.Dir, "--json")), &report))
	if report.Uncertified != 1 || report.UncertifiedTxs != 1 {
		t.Errorf("%+v", report)
	}
	if !maps.Equal(before, contents(r.Dir)) {
		t.Error("the audit changed the folder")
	}
}
