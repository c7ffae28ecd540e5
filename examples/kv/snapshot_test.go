package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib"
)

// storeWith returns a store that has applied one write of each key.
func storeWith(t *testing.T, disk vfs.FS, value string, keys ...string) *Store {
	store := openStore(t, "kv", disk)
	t.Cleanup(func() { check(t, store.db.Close()) })
	for _, key := range keys {
		put(t, store, key, value)
	}
	return store
}

func put(t *testing.T, store *Store, key, value string) {
	index, err := store.Applied()
	check(t, err)
	tx, err := signWrite(owner, key, value, 0)
	check(t, err)
	check(t, store.Apply([]mib.Entry{{Position: mib.Position{Index: index}, Tx: tx}}))
}

func saveState(t *testing.T, store *Store, w io.Writer) {
	snapshot, err := store.Snapshot()
	check(t, err)
	check(t, errors.Join(snapshot.Save(w), snapshot.Close()))
}

func stateOf(t *testing.T, store *Store) []byte {
	var state bytes.Buffer
	saveState(t, store, &state)
	return state.Bytes()
}

func TestRestoreReplacesTheStateWithTheFrozenOne(t *testing.T) {
	source := storeWith(t, vfs.NewMem(), "v", "a", "b")
	want := stateOf(t, source)
	snapshot, err := source.Snapshot()
	check(t, err)
	put(t, source, "later", "v")
	var state bytes.Buffer
	check(t, errors.Join(snapshot.Save(&state), snapshot.Close()))

	target := storeWith(t, vfs.NewMem(), "old", "a", "x", "y")
	check(t, target.Restore(2, &state))
	applied, err := target.Applied()
	check(t, err)
	if got := stateOf(t, target); applied != 2 || !bytes.Equal(got, want) {
		t.Errorf("%d applied, and the state is %q", applied, got)
	}
}

func TestInterruptedRestoreLeavesNothingToRead(t *testing.T) {
	keys := make([]string, 2*restoreBatch/maxValueBytes)
	for i := range keys {
		keys[i] = fmt.Sprint(i)
	}
	state := stateOf(t, storeWith(t, vfs.NewMem(), strings.Repeat("v", maxValueBytes), keys...))
	disk := vfs.NewCrashableMem()
	target := storeWith(t, disk, "old", "x")
	cut := io.MultiReader(bytes.NewReader(state[:len(state)*3/4]), iotest.ErrReader(io.ErrClosedPipe))
	if err := target.Restore(uint64(len(keys)), cut); !errors.Is(err, io.ErrClosedPipe) {
		t.Fatalf("Restore returned %v", err)
	}
	if value, err := target.local(publicKey(owner), "0"); err == nil {
		t.Errorf("read version %d from half a state", value.Version)
	}
	check(t, target.db.Flush())
	if got := stateOf(t, storeWith(t, disk.CrashClone(vfs.CrashCloneCfg{}), "")); string(got) != snapshotHeading {
		t.Errorf("%d bytes of state outlived the crash", len(got))
	}
}

func FuzzRestore(f *testing.F) {
	f.Add(appendField(appendField([]byte(snapshotHeading), []byte("k")), []byte("value")))
	f.Fuzz(func(t *testing.T, state []byte) {
		store := storeWith(t, vfs.NewMem(), "")
		err := store.Restore(1, bytes.NewReader(state))
		if _, _, readErr := store.read([]byte("absent")); err != nil && readErr == nil {
			t.Errorf("the store answers after %v", err)
		}
	})
}
