package main

import (
	"cmp"
	"context"
	"encoding/binary"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/zeebo/blake3"

	"github.com/mibft/mib"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
)

var (
	stateMB  = flag.Int("state-mb", 0, "run TestLargeRestore with a state of this size; it needs 8 times as much disk")
	memoryMB = flag.Int("memory-mb", config.DefaultMemoryMB, "memory_mb of TestLargeRestore's replicas")

	// TestLargeRestore gives these to the process that restores.
	restoreDir    = flag.String("restore-dir", "", "internal")
	restoreDigest = flag.String("restore-digest", "", "internal")
)

const (
	holders       = 3 // replicas that run the store from the start
	largeInterval = 64
	largeLog      = largeInterval + 3
	recordBytes   = 1 << 10
)

// TestLargeRestore has a replica with no ledger and no state join an idle
// cluster that has pruned its log. The replica runs in a process of its own,
// whose peak memory is held against memory_mb. The state is loaded into the
// stores beforehand rather than through the log.
func TestLargeRestore(t *testing.T) {
	if *restoreDir != "" {
		restoreAndMeasure(t)
		return
	}
	if *stateMB == 0 {
		t.Skip("give -state-mb, as make restore-test does")
	}
	port, err := setup.FreeBasePort(replicas)
	check(t, err)
	c := &cluster{t: t, dir: t.TempDir()}
	_, err = setup.Init(setup.Options{Dir: c.dir, N: replicas, BasePort: port, Profile: "small", MemoryMB: *memoryMB, RetainMB: retainMB})
	check(t, err)
	var nodes []*Node
	for i := range replicas - 1 {
		var app mib.Application
		if i < holders {
			nodes = append(nodes, &Node{store: openLarge(t, setup.ReplicaDir(c.dir, i))})
			app = nodes[i].store
			preload(t, nodes[i].store)
		}
		r := c.startReplica(i, app, false)
		t.Cleanup(func() { check(t, r.Close()) })
		if i < holders {
			nodes[i].replica = r
		}
	}
	for range largeLog {
		tx := padded()
		for _, n := range nodes {
			_, err := n.order(t.Context(), tx)
			check(t, err)
		}
	}
	for i := range nodes {
		awaitSnapshot(t, setup.ReplicaDir(c.dir, i))
	}

	dir := setup.ReplicaDir(c.dir, replicas-1)
	check(t, os.RemoveAll(filepath.Join(dir, config.DataFolder)))
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestLargeRestore$", "-test.timeout=10m",
		"-restore-dir", dir, "-restore-digest", digest(t, nodes[0].store), "-memory-mb", fmt.Sprint(*memoryMB))
	child.Stdout, child.Stderr = os.Stdout, os.Stderr
	check(t, child.Run())
}

func openLarge(t *testing.T, dir string) *Store {
	store := openStore(t, filepath.Join(dir, "kv"), vfs.Default)
	t.Cleanup(func() { check(t, store.db.Close()) })
	store.interval = largeInterval
	return store
}

// preload gives every store the same values, which do not compress.
func preload(t *testing.T, store *Store) {
	random, value, batch := rand.NewChaCha8([32]byte{}), make([]byte, recordBytes), store.db.NewBatch()
	for i := range uint64(*stateMB) << 20 / recordBytes {
		_, _ = random.Read(value) // never fails
		check(t, save(batch, valueKey(publicKey(owner), binary.BigEndian.AppendUint64(nil, i)), 1, value))
		if batch.Len() >= restoreBatch {
			check(t, batch.Commit(pebble.NoSync))
			batch.Reset()
		}
	}
	check(t, cmp.Or(batch.Commit(pebble.Sync), batch.Close()))
}

// awaitSnapshot keeps the taking of snapshots out of the measured time.
func awaitSnapshot(t *testing.T, dir string) {
	for ; ; time.Sleep(100 * time.Millisecond) {
		found, err := filepath.Glob(filepath.Join(dir, config.DataFolder, "snapshots", "*.manifest"))
		if check(t, err); len(found) > 0 {
			return
		}
	}
}

func digest(t *testing.T, store *Store) string {
	hasher := blake3.New()
	saveState(t, store, hasher)
	return fmt.Sprintf("%x", hasher.Sum(nil))
}

func restoreAndMeasure(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 8*time.Minute)
	defer cancel()
	began, store := time.Now(), openLarge(t, *restoreDir)
	r, err := mib.Start(*restoreDir, mib.Options{Application: store, Rejoin: true, Logger: slog.Default()})
	check(t, err)
	err = r.WaitApplied(ctx, largeLog-1)
	took, peak := time.Since(began), peakMB(t)
	check(t, cmp.Or(r.Close(), err))
	if digest(t, store) != *restoreDigest {
		t.Fatal("the restored state is not that of the peers")
	}
	fmt.Printf("restored and checked: %v from the start, peak RSS %d MiB, memory_mb %d\n", took.Round(time.Millisecond), peak, *memoryMB)
	if peak > *memoryMB {
		t.Error("the peak is above memory_mb")
	}
}

func peakMB(t *testing.T) int {
	status, err := os.ReadFile("/proc/self/status")
	check(t, err)
	_, line, _ := strings.Cut(string(status), "VmHWM:")
	var kilobytes int
	_, err = fmt.Sscan(line, &kilobytes)
	check(t, err)
	return kilobytes >> 10
}
