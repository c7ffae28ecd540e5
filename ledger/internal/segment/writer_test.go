package segment

import (
	"bytes"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// A misaligned position makes a real disk refuse direct writes.
func TestWriterWithAndWithoutDirectWrites(t *testing.T) {
	for _, start := range []int64{0, 100} {
		folder := Folder{FS: vfs.Default, Dir: t.TempDir()}
		w, want := NewWriter(folder, Position{7, start}), make([]byte, start)
		for i, size := range []int{1, pageSize, stageSize, 2*stageSize + 5} {
			data := make([]byte, Padded(int64(size)))
			_, _ = rand.NewChaCha8([32]byte{byte(i)}).Read(data[:size])
			w.Append(data[:size/2])
			w.Append(data[size/2 : size])
			if err := w.Sync(); err != nil {
				t.Fatal(err)
			}
			want = append(want, data...)
		}
		got, err := os.ReadFile(folder.Path(7))
		if err != nil || w.Close() != nil || !bytes.Equal(got, want) || w.Position().Offset != int64(len(want)) {
			t.Fatalf("from offset %d: read %d bytes that differ from the %d written: %v", start, len(got), len(want), err)
		}
	}
}
