package snapshots

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"flag"
	"io"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/mibft/mib/internal/core/snapshot"
	"github.com/mibft/mib/ledger/block"
)

var (
	writeFixture = flag.Bool("write-fixture", false, "write the fixture of the current format")
	quiet        = slog.New(slog.DiscardHandler)
	sample       = []byte("the state of an application, in three chunks")
)

const sampleChunk = 16

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func signer(replica int) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{byte(replica)}, ed25519.SeedSize))
}

// store writes the sample at a position, signed by replicas 0 and 1.
func store(t testing.TB, f *Folder, position uint64) (s snapshot.Stored, err error) {
	s.Manifest, s.Leaves, err = f.write(t.Context(), snapshot.Manifest{Position: position, Height: 7, ChunkSize: sampleChunk},
		func(w io.Writer) error { _, err := w.Write(sample); return err })
	if err != nil {
		return s, err
	}
	for replica := range 2 {
		signature := ed25519.Sign(signer(replica), s.SigningMessage(block.Hash{1}))
		s.Signatures = append(s.Signatures, block.Signature{Replica: replica, Bytes: [64]byte(signature)})
	}
	return s, errors.Join(f.Adopt(snapshot.Own, s.Manifest), f.Save(s))
}

func load(t testing.TB, disk vfs.FS, dataDir string) (*Folder, []snapshot.Stored) {
	t.Helper()
	f := NewFolder(disk, dataDir)
	stored, _, err := f.load(quiet)
	check(t, err)
	return f, stored
}

func readBack(t testing.TB, f *Folder, m snapshot.Manifest) ([]byte, error) {
	r, err := f.open(t.Context(), m)
	if err != nil {
		return nil, err
	}
	state, err := io.ReadAll(r)
	return state, errors.Join(err, r.file.Close())
}

func TestFormat1FixtureOpensAndIsWhatIsWritten(t *testing.T) {
	const fixture = "testdata/format1"
	fresh, dir := t.TempDir(), t.TempDir()
	if *writeFixture {
		fresh = fixture
	}
	f, _ := load(t, vfs.Default, fresh)
	want, err := store(t, f, 100)
	check(t, err)

	check(t, os.CopyFS(dir, os.DirFS(fixture)))
	f, stored := load(t, vfs.Default, dir)
	if !reflect.DeepEqual(stored, []snapshot.Stored{want}) {
		t.Fatalf("the fixture holds %+v", stored)
	}
	if state, err := readBack(t, f, want.Manifest); err != nil || !bytes.Equal(state, sample) {
		t.Errorf("its state is %q: %v", state, err)
	}
}

func TestCrashAtAnyStepLeavesWholeSnapshots(t *testing.T) {
	memory := vfs.NewCrashableMem()
	check(t, memory.MkdirAll("data", 0o700))
	check(t, NewFolder(memory, "data").syncDir("/"))
	var promised []uint64 // saved, and not being removed
	random, crashes := rand.New(rand.NewPCG(1, 2)), 0
	crash := func(errorfs.Op) error {
		for _, percent := range []int{0, 50, 100} {
			crashes++
			f, stored := load(t, memory.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: percent, RNG: random}), "data")
			for _, s := range stored {
				if state, err := readBack(t, f, s.Manifest); err != nil || !bytes.Equal(state, sample) {
					t.Fatalf("after crash %d, position %d holds %q: %v", crashes, s.Position, state, err)
				}
			}
			for _, position := range promised {
				if !slices.ContainsFunc(stored, func(s snapshot.Stored) bool { return s.Position == position }) {
					t.Fatalf("crash %d lost position %d", crashes, position)
				}
			}
			if names, err := f.fs.List(f.dir); err != nil || len(names) != 2*len(stored) {
				t.Fatalf("crash %d left %q: %v", crashes, names, err)
			}
		}
		return nil
	}
	f, _ := load(t, errorfs.Wrap(memory, errorfs.InjectorFunc(crash)), "data")
	own, err := store(t, f, 100)
	check(t, err)
	promised = []uint64{100}
	check(t, f.Save(own))

	fetched := own
	fetched.Position = 200
	for _, chunk := range []int{2, 0, 1} {
		offset, size := fetched.Extent(chunk)
		check(t, f.Receive(offset, sample[offset:][:size]))
	}
	check(t, f.Adopt(snapshot.Incoming, fetched.Manifest))
	check(t, f.Save(fetched))
	promised = []uint64{200}
	check(t, f.Remove(own.Manifest))
	check(t, crash(errorfs.Op{}))
}

func TestDamageIsNeverReadAsState(t *testing.T) {
	dir := t.TempDir()
	f, _ := load(t, vfs.Default, dir)
	s, err := store(t, f, 100)
	check(t, err)
	signatures := s.Signatures.Append(make([]byte, 8)) // with their generation, for the machine to check
	for _, suffix := range []string{stateSuffix, manifestSuffix} {
		path := f.path(fileName(s.Manifest, suffix))
		sound, err := os.ReadFile(path)
		check(t, err)
		for i := range sound {
			if at := bytes.Index(sound, signatures); at >= 0 && i >= at && i < at+len(signatures) {
				continue
			}
			flipped := slices.Clone(sound)
			flipped[i] ^= 0x80
			for _, damaged := range [][]byte{flipped, sound[:i]} {
				check(t, os.WriteFile(path, damaged, 0o600))
				state, err := readBack(t, f, s.Manifest)
				if !errors.Is(err, snapshot.ErrDamaged) || errors.Is(err, io.EOF) || !bytes.HasPrefix(sample, state) {
					t.Fatalf("with byte %d of %s damaged, read %q: %v", i, suffix, state, err)
				}
			}
		}
		check(t, os.WriteFile(path, sound, 0o600))
	}
}

func TestNewerFormatIsRefusedAndKept(t *testing.T) {
	f, _ := load(t, vfs.Default, t.TempDir())
	path := filepath.Join(f.dir, "1"+manifestSuffix)
	check(t, os.WriteFile(path, []byte(formatPrefix+"2\n"), 0o600))
	if _, _, err := f.load(quiet); err == nil || !strings.Contains(err.Error(), "upgrade") {
		t.Errorf("load returned %v", err)
	}
	_, err := os.Stat(path)
	check(t, err)
}

func TestWriteFailsAlthoughTheApplicationOverlooksIt(t *testing.T) {
	f, _ := load(t, vfs.NewMem(), "data")
	_, _, err := f.write(t.Context(), snapshot.Manifest{ChunkSize: 1}, func(w io.Writer) error {
		_, _ = w.Write(make([]byte, snapshot.MaxChunks+1))
		return nil
	})
	if names, _ := f.fs.List(f.dir); err == nil || !strings.Contains(err.Error(), "limit") || len(names) > 0 {
		t.Errorf("write returned %v and left %q", err, names)
	}
}

func FuzzManifestFile(f *testing.F) {
	folder, _ := load(f, vfs.NewMem(), "data")
	s, err := store(f, folder, 100)
	check(f, err)
	f.Add(appendManifestFile(nil, s))
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := parseManifestFile(data); err == nil && !bytes.Equal(appendManifestFile(nil, s), data) {
			t.Errorf("%x has another encoding", data)
		}
	})
}
