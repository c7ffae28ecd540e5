package ledger

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mibft/mib/ledger/block"
)

func TestNothingIsDurableInFilesThatAreGone(t *testing.T) {
	remove := func(name string) func(string) error {
		return func(dir string) error { return os.RemoveAll(filepath.Join(dir, name)) }
	}
	rename := func(dir string) error { return os.Rename(dir, dir+".old") }
	replace := func(dir string) error { return errors.Join(rename(dir), os.CopyFS(dir, os.DirFS(dir+".old"))) }
	store := func(l *Ledger) error {
		body, head := block.AppendTx(nil, make([]byte, 2*maxInline)), l.State().Head
		header := block.Header{Height: head.Height + 1, FirstIndex: head.End(), Parent: head.Hash(), Count: 1}
		return l.Apply(Update{Blocks: []*block.Block{{Header: header, Body: [][]byte{body}, IDs: block.AppendIDs(nil, body)}}})
	}
	promise := func(l *Ledger) error {
		b := l.NewJournalBatch()
		b.Add(9, []byte("vote"), nil)
		return b.Commit()
	}
	for name, c := range map[string]struct {
		accident func(dir string) error
		write    func(*Ledger) error
	}{
		"deleted, block":     {remove(""), store},
		"deleted, journal":   {remove(""), promise},
		"deleted, idle":      {remove(""), (*Ledger).Probe},
		"renamed":            {rename, promise},
		"replaced by a copy": {replace, store},
		"store deleted":      {remove(storeDir), promise},
		"bodies deleted":     {remove(bodiesDir), store},
	} {
		t.Run(name, func(t *testing.T) {
			dir := filepath.Join(t.TempDir(), "data")
			if err := Create(dir, Options{}); err != nil {
				t.Fatal(err)
			}
			l, err := Open(dir, Options{})
			if err != nil {
				t.Fatal(err)
			}
			defer func() { _ = l.Close() }()
			if err := errors.Join(c.write(l), c.accident(dir)); err != nil {
				t.Fatal(err)
			}
			if err := c.write(l); err == nil || !strings.Contains(err.Error(), "deleted, replaced or moved") || l.Err() == nil {
				t.Errorf("the write gave %v, and the ledger has %v", err, l.Err())
			}
		})
	}
}
