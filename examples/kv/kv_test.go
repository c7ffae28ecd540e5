package main

import (
	"bytes"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib"
	"github.com/mibft/mib/internal/config/setup"
)

func TestCommandsKeepTheirStateOverARestart(t *testing.T) {
	c := newCluster(t)
	c.crash(0)
	for _, session := range [][2]string{
		{"get colour\nput colour deep blue\n\ndance\n", "not set\nversion 1\nerror: the commands are: put KEY VALUE, get KEY\n"},
		{"get colour", "\"deep blue\" (version 1)\n"},
	} {
		var out strings.Builder
		check(t, run(setup.ReplicaDir(c.dir, 0), filepath.Join(c.dir, "kv.key"), false, strings.NewReader(session[0]), &out))
		if out.String() != session[1] {
			t.Errorf("%q gave %q", session[0], out.String())
		}
	}
}

func TestStoreSkipsForgedAndReplayedWrites(t *testing.T) {
	store, err := OpenStore("kv", vfs.NewMem())
	check(t, err)
	defer func() { check(t, store.db.Close()) }()
	sign := func(value string, version uint64) []byte {
		tx, err := signWrite(owner, "k", value, version)
		check(t, err)
		return tx
	}
	first := sign("one", 0)
	forged := bytes.Replace(sign("old", 1), []byte(`"Version":1`), []byte(`"Version":2`), 1)
	var entries []mib.Entry
	for i, tx := range [][]byte{first, sign("two", 1), first, forged, {kindWrite}, barrier()} {
		entries = append(entries, mib.Entry{Position: mib.Position{Index: uint64(i)}, Tx: tx})
	}
	check(t, store.Apply(entries))
	value, err := store.local(publicKey(owner), "k")
	check(t, err)
	applied, err := store.Applied()
	check(t, err)
	if value != (Value{2, "two"}) || applied != uint64(len(entries)) || store.Admit(forged) == nil {
		t.Errorf("%+v after %d transactions", value, applied)
	}
}

func FuzzParseWrite(f *testing.F) {
	tx, err := signWrite(owner, "k", "v", 0)
	if err != nil {
		f.Fatal(err)
	}
	f.Add(tx)
	f.Fuzz(func(t *testing.T, tx []byte) {
		if signer, w, err := parseWrite(tx); err == nil && signer.Equal(publicKey(owner)) && string(w.Key)+string(w.Value) != "kv" {
			t.Errorf("accepted %+v, which the owner never signed", w)
		}
	})
}
