package failstop

import (
	"errors"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

func touch(t *testing.T, fs vfs.FS, name string) {
	t.Helper()
	f, err := fs.Create(name, vfs.WriteCategoryUnspecified)
	if err != nil {
		t.Fatal(err)
	}
	_, err = f.Write([]byte("data"))
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		t.Fatal(err)
	}
}

func unchanged(err error) error { return err }

func TestFirstFailureFreezesTheDisk(t *testing.T) {
	disk := vfs.NewMem()
	fs := Wrap(errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Path == "/bad" {
			return syscall.EIO
		}
		return nil
	})), unchanged)
	touch(t, fs, "/kept")
	touch(t, fs, "/bad")
	touch(t, fs, "/late")
	err := errors.Join(fs.Rename("/kept", "/moved"), fs.Remove("/kept"), fs.RemoveAll("/kept"))
	names, _ := disk.List("/")
	if err != nil || !errors.Is(fs.Err(), syscall.EIO) || !slices.Equal(names, []string{"kept"}) {
		t.Fatalf("Pebble saw %v, the owner %v, and the disk has %v", err, fs.Err(), names)
	}
}

func TestMarkerNeverOutlivesWhatItNames(t *testing.T) {
	disk := vfs.NewCrashableMem()
	fs := Wrap(disk, unchanged)
	touch(t, fs, "/MANIFEST-2")
	touch(t, fs, "/marker.manifest.2.MANIFEST-2")
	for seed := range uint64(20) {
		left := disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50, RNG: rand.New(rand.NewPCG(seed, 0))})
		if _, err := left.Stat("/MANIFEST-2"); err != nil {
			t.Fatal(err)
		}
	}
}
