package window

import (
	"encoding/binary"
	"math/rand/v2"
	"testing"
)

func TestAFilledGapIsAsIfItHadNeverBeenOne(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		size := 1 + random.IntN(300)
		ids := make([][32]byte, 1+random.IntN(2*size))
		for i := range ids {
			binary.BigEndian.PutUint64(ids[i][:], uint64(i+1))
		}
		first := random.IntN(len(ids))
		end := first + random.IntN(len(ids)-first+1)
		w, err := New(size, random.Uint64())
		if err != nil {
			t.Fatal(err)
		}
		w.Append(ids[:first])
		w.Pad(uint64(end))
		w.Append(ids[end:])
		w.Fill(uint64(first), ids[first:end])
		w.Relink()
		for i := range ids {
			if index, found := w.Find(&ids[i]); found != (i >= len(ids)-size) || found && index != uint64(i) {
				t.Fatalf("size %d, gap %d to %d: ID %d of %d gives %d, %v", size, first, end, i, len(ids), index, found)
			}
		}
		w.Close()
	}
}
