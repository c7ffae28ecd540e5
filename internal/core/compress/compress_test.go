package compress

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"github.com/zeebo/blake3"

	"github.com/mibft/mib/internal/lab/load"
	"github.com/mibft/mib/wire"
)

var writeFixture = flag.Bool("write-fixture", false, "write the frame that the recorded verdicts start from")

const limit = 4 << 20

func events(count int) []byte {
	return load.Source{TxSize: 250, JSON: true}.AppendBatch(nil, 0, count)
}

func shrunk(batch []byte) []byte { return Shrink(wire.CopyBuffer(batch)).B }

func expanded(value []byte, limit int) ([]byte, error) {
	batch, err := Expand(wire.CopyBuffer(value), limit)
	if err != nil {
		return nil, err
	}
	defer batch.Release()
	return slices.Clone(batch.B), nil
}

func TestBatchComesBackAndShrinksOnlyIfThatPays(t *testing.T) {
	for _, count := range []int{4, 200, 259, 8000} {
		for _, c := range []struct {
			batch   []byte
			shrinks bool
		}{
			{events(count), true},
			{make([]byte, 254*count), true},
			{load.Source{TxSize: 250}.AppendBatch(nil, 0, count), false},
		} {
			value := shrunk(c.batch)
			got, err := expanded(value, len(c.batch))
			if err != nil || !bytes.Equal(got, c.batch) || c.shrinks == bytes.Equal(value, c.batch) || len(value) > len(c.batch) {
				t.Errorf("%d bytes became %d and then %d: %v", len(c.batch), len(value), len(got), err)
			}
		}
	}
}

// repeats returns a frame that claims a size, with blocks that each repeat a byte.
func repeats(size int, blocks ...int) []byte {
	frame := binary.LittleEndian.AppendUint32(append(slices.Clone(magic), 0xa0), uint32(size))
	for i, length := range blocks {
		header := length<<3 | 1<<1
		if i == len(blocks)-1 {
			header |= 1
		}
		frame = append(frame, byte(header), byte(header>>8), byte(header>>16), 'x')
	}
	return frame
}

func TestOnlyOneShapeOfFrameExpands(t *testing.T) {
	sound := repeats(100, 100)
	if got, err := expanded(sound, 100); err != nil || string(got) != strings.Repeat("x", 100) {
		t.Fatalf("got %q: %v", got, err)
	}
	for name, frame := range map[string][]byte{
		"above the limit":   repeats(limit+1, slices.Concat(slices.Repeat([]int{64 << 10}, limit>>16), []int{1})...),
		"more than claimed": repeats(100<<10, 100<<10, 100<<10),
		"less than claimed": repeats(100, 99),
		"empty":             repeats(0, 0),
		"too many blocks":   repeats(100, 50, 50),
		"two frames":        slices.Concat(sound, sound),
		"trailing byte":     append(slices.Clone(sound), 0),
		"cut short":         sound[:len(sound)-1],
		"only the magic":    magic,
		"checksum":          must(zstd.NewWriter(nil, zstd.WithSingleSegment(true))).EncodeAll(events(4), nil),
	} {
		if _, err := expanded(frame, limit); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

// Replicas of different builds fork if they differ on a frame. So the verdicts on
// many damaged frames are recorded here, and CI checks them with the decoder's
// assembly and without. Never update the hash: a decoder that changes it needs a
// new value of the cluster's compression.
func TestVerdictsAreTheRecordedOnes(t *testing.T) {
	const fixture, recorded = "testdata/zstd-1.frame", "10f43439aebfbf0dcd1cb1fedc349244815b6e103ecc7ea251a9cd362b34f98e"
	if *writeFixture {
		if err := os.WriteFile(fixture, shrunk(events(12)), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	frame, err := os.ReadFile(fixture)
	if err != nil {
		t.Fatal(err)
	}
	verdicts, random, accepted := blake3.New(), rand.NewPCG(1, 2), 0
	const trials = 20_000
	for range trials {
		damaged := slices.Clone(frame)
		for range 1 + random.Uint64()%2 {
			damaged[random.Uint64()%uint64(len(damaged))] ^= 1 << (random.Uint64() % 8)
		}
		batch, err := expanded(damaged, 64<<10)
		if err == nil {
			accepted++
		}
		_, _ = verdicts.Write(append(binary.AppendUvarint(nil, uint64(len(batch))), batch...)) // never fails
	}
	if got := fmt.Sprintf("%x", verdicts.Sum(nil)); got != recorded || accepted == 0 || accepted == trials {
		t.Errorf("%d frames expanded, and the verdicts hash to %s", accepted, got)
	}
}

func TestAnotherLibraryIsRefused(t *testing.T) {
	goMod, err := os.ReadFile("../../../go.mod")
	if err != nil || !strings.Contains(string(goMod), libraryPath+" "+libraryVersion) {
		t.Errorf("go.mod does not ask for %s %s: %v", libraryPath, libraryVersion, err)
	}
	other := &debug.Module{Path: libraryPath, Version: "v1.99.0"}
	if err := checkLibrary(&debug.BuildInfo{Deps: []*debug.Module{other}}); err == nil || !strings.Contains(err.Error(), "=> "+libraryPath+" "+libraryVersion) {
		t.Errorf("got %v", err)
	}
	other.Replace = &debug.Module{Path: libraryPath, Version: libraryVersion}
	if err := checkLibrary(&debug.BuildInfo{Deps: []*debug.Module{other}}); err != nil {
		t.Error(err)
	}
}

func FuzzExpand(f *testing.F) {
	f.Add(shrunk(events(4)))
	f.Add(repeats(100, 100))
	f.Fuzz(func(t *testing.T, value []byte) {
		const limit = 256 << 10
		first, err := expanded(value, limit)
		if err == nil && len(first) > max(limit, len(value)) {
			t.Errorf("expanded to %d bytes", len(first))
		}
		// Nothing that an earlier frame left in the decoder may count.
		if _, err := expanded(shrunk(events(4)), limit); err != nil {
			t.Fatal(err)
		}
		if second, secondErr := expanded(value, limit); (err == nil) != (secondErr == nil) || !bytes.Equal(first, second) {
			t.Errorf("two verdicts: %v and %v", err, secondErr)
		}
	})
}
