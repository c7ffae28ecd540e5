package segment

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib/ledger/internal/anchor"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func contents(disk vfs.FS, name string) []byte {
	file := must(disk.Open(name))
	defer func() { _ = file.Close() }()
	return must(io.ReadAll(file))
}

// writeLog writes pieces of up to three stages, and passes all of them to synced after each sync.
func writeLog(t *testing.T, random *rand.Rand, file vfs.File, synced func(written []byte)) {
	t.Helper()
	var written []byte
	for range 12 {
		for range random.IntN(3) {
			sizes := []int{1, pageSize - len(written)%pageSize, random.IntN(pageSize), random.IntN(3 * logStageSize)}
			piece := bytes.Repeat([]byte{byte(1 + random.IntN(255))}, sizes[random.IntN(len(sizes))])
			written = append(written, piece...)
			if n, err := file.Write(piece); n != len(piece) || err != nil {
				t.Fatalf("wrote %d of %d bytes: %v", n, len(piece), err)
			}
		}
		if err := []func() error{file.SyncData, file.Sync}[random.IntN(2)](); err != nil {
			t.Fatal(err)
		}
		synced(written)
	}
	if err := file.Close(); err != nil {
		t.Fatal(err)
	}
}

func TestASyncedLogHoldsWhatWasWrittenAndThenZeros(t *testing.T) {
	for seed := range uint64(12) {
		random, memory := rand.New(rand.NewPCG(seed, 0)), vfs.NewCrashableMem()
		disk, dir, afterCrash := vfs.FS(memory), "", func() vfs.FS { return memory.CrashClone(vfs.CrashCloneCfg{}) }
		if seed%4 == 0 {
			disk, dir, afterCrash = anchor.Disk(), t.TempDir(), func() vfs.FS { return vfs.Default }
		}
		first, second := filepath.Join(dir, "1.log"), filepath.Join(dir, "2.log")
		for _, name := range []string{first, second} {
			var file vfs.File
			if name == first {
				file = must(LogFS{disk}.Create(first, vfs.WriteCategoryUnspecified))
			} else {
				file = must(LogFS{disk}.ReuseForWrite(first, second, vfs.WriteCategoryUnspecified))
			}
			if err := SyncDir(disk, dir); err != nil {
				t.Fatal(err)
			}
			writeLog(t, random, file, func(written []byte) {
				got := contents(afterCrash(), name)
				tail, found := bytes.CutPrefix(got, written)
				if name == second { // the rest is the old log's, which Pebble knows by its number
					tail = tail[:min(len(tail), -len(written)&(pageSize-1))]
				}
				if !found || bytes.Count(tail, []byte{0}) != len(tail) {
					t.Fatalf("seed %d: %s has %d bytes that are not the %d written and zeros", seed, name, len(got), len(written))
				}
			})
		}
	}
}

func TestMostSyncsDoNotLengthenALog(t *testing.T) {
	file := must(LogFS{vfs.NewMem()}.Create("1.log", vfs.WriteCategoryUnspecified))
	sizes := map[int64]bool{}
	for range 1000 {
		must(file.Write(make([]byte, 1000)))
		if err := file.SyncData(); err != nil {
			t.Fatal(err)
		}
		sizes[must(file.Stat()).Size()] = true
	}
	if len(sizes) > 4 {
		t.Fatalf("a megabyte in 1,000 syncs gave the file %d lengths", len(sizes))
	}
}

// recorder notes the calls that reach a file, and answers WriteDurably with refusal.
type recorder struct {
	vfs.File
	refusal error
	calls   []string
}

func (r *recorder) note(call string) { r.calls = append(r.calls, call) }

func (r *recorder) WriteAt(data []byte, _ int64) (int, error) { r.note("write"); return len(data), nil }

func (r *recorder) SyncData() error { r.note("sync"); return nil }

func (r *recorder) WriteDurably([]byte, int64) error { r.note("durably"); return r.refusal }

func TestOneCallStandsForASyncOnlyIfItCoversAllWrites(t *testing.T) {
	page := make([]byte, pageSize)
	for name, c := range map[string]struct {
		earlier       []byte
		refusal, want error
		calls         []string
	}{
		"clean":         {calls: []string{"durably", "durably"}},
		"earlier write": {earlier: page, calls: []string{"write", "write", "sync", "durably"}},
		"no such call":  {refusal: errors.ErrUnsupported, calls: []string{"durably", "write", "sync", "write", "sync"}},
		"old kernel":    {refusal: syscall.EINVAL, calls: []string{"durably", "write", "sync", "write", "sync"}},
		"failing disk":  {refusal: syscall.EIO, want: syscall.EIO, calls: []string{"durably", "durably"}},
	} {
		r := &recorder{File: must(vfs.NewMem().Create("1.log", vfs.WriteCategoryUnspecified)), refusal: c.refusal}
		f := newPageFile(r)
		err := errors.Join(f.write(c.earlier, 0), f.writeAndSync(page, pageSize), f.writeAndSync(page, 2*pageSize))
		if !errors.Is(err, c.want) || !slices.Equal(r.calls, c.calls) {
			t.Errorf("%s: %v and the error %v, want %v and %v", name, r.calls, err, c.calls, c.want)
		}
	}
}

func TestTheSyncOfADeletedLogFails(t *testing.T) {
	name := filepath.Join(t.TempDir(), "1.log")
	file := must(LogFS{anchor.Disk()}.Create(name, vfs.WriteCategoryUnspecified))
	defer func() { _ = file.Close() }()
	commit := func() error { must(file.Write([]byte("record"))); return file.SyncData() }
	if err := errors.Join(commit(), vfs.Default.Remove(name)); err != nil {
		t.Fatal(err)
	}
	if err := commit(); !errors.Is(err, anchor.ErrAdrift) {
		t.Fatalf("got %v, want %v", err, anchor.ErrAdrift)
	}
}
