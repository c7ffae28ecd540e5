package segment

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

func randomSegment(t *testing.T, size int) (Folder, []byte) {
	t.Helper()
	folder, data := Folder{FS: vfs.Default, Dir: t.TempDir()}, make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	if err := os.WriteFile(folder.Path(1), data, 0o600); err != nil {
		t.Fatal(err)
	}
	return folder, data
}

func TestUncachedReadsReturnTheFilesBytes(t *testing.T) {
	folder, data := randomSegment(t, 2*windowSize+pageSize+77)
	random := rand.New(rand.NewPCG(1, 1))
	for round := range 40 {
		end := 1 + random.IntN(len(data))
		if round%4 == 0 {
			end = len(data)
		}
		file, err := folder.OpenUncached(1, int64(end))
		if err != nil {
			t.Fatal(err)
		}
		for _, size := range []int{end, 1, random.IntN(min(end, 2*pageSize)), random.IntN(end)} {
			got, at := make([]byte, size), random.IntN(end-size+1)
			if n, err := file.ReadAt(got, int64(at)); n != size || !bytes.Equal(got, data[at:at+size]) {
				t.Fatalf("round %d: %d bytes at %d came as %d others: %v", round, size, at, n, err)
			}
		}
		if err := file.Close(); err != nil {
			t.Fatal(err)
		}
	}
}

func TestAnUncachedReadOfAShortenedFileEnds(t *testing.T) {
	for _, size := range []int{0, 100, pageSize, windowSize + 100} {
		folder, _ := randomSegment(t, size)
		file, err := folder.OpenUncached(1, 2*windowSize)
		if err != nil {
			t.Fatal(err)
		}
		if n, err := file.ReadAt(make([]byte, 2*windowSize), 0); n != size || !errors.Is(err, io.EOF) || file.Close() != nil {
			t.Errorf("read %d of %d bytes: %v", n, size, err)
		}
	}
}

func TestARefusedDirectReadIsNoDamage(t *testing.T) {
	folder, data := randomSegment(t, 3*pageSize)
	var refused bool
	folder.FS = errorfs.Wrap(folder.FS, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind != errorfs.OpFileReadAt || refused {
			return nil
		}
		refused = true
		return syscall.EINVAL
	}))
	file, err := folder.OpenUncached(1, int64(len(data)))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if _, direct := file.(*uncachedFile); !direct {
		t.Skip("this file system has no direct reads")
	}
	got := make([]byte, len(data))
	if _, err := file.ReadAt(got, 0); err != nil || !refused || !bytes.Equal(got, data) {
		t.Errorf("refused: %v, error: %v", refused, err)
	}
}
