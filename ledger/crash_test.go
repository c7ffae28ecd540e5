package ledger

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/mibft/mib/ledger/block"
)

var seeds = flag.Int("seeds", 2, "how many seeded runs each fault test makes")

// promises is what a ledger has acknowledged.
type promises struct {
	height  uint64
	journal records
}

// A workload applies blocks and commits journal batches from two goroutines.
type workload struct {
	chain   *chain
	written records // including a batch that failed

	mu    sync.Mutex
	acked promises
}

func newWorkload(seed int) *workload {
	return &workload{chain: newChain(seed), written: records{}, acked: promises{journal: records{}}}
}

func (w *workload) promises() promises {
	w.mu.Lock()
	defer w.mu.Unlock()
	return promises{w.acked.height, maps.Clone(w.acked.journal)}
}

func (w *workload) run(l *Ledger, steps int) error {
	journal := newChain(w.chain.IntN(1 << 16))
	for range steps {
		b, done := w.chain.addAny(), make(chan error)
		go func() {
			u := stableAtOnce(b)
			u.Stable -= min(u.Stable, 2)
			err := l.Apply(u)
			w.ack(err, func() { w.acked.height = b.Header.Height })
			done <- err
		}()
		epoch := b.Header.Height + uint64(journal.IntN(3))
		err := journal.journal(l, w.written, epoch, 10, []int{10, 5000, 50000, 90000}[journal.IntN(4)])
		w.ack(err, func() { w.acked.journal[epoch] = w.written[epoch] })
		if err := errors.Join(err, <-done); err != nil {
			return err
		}
	}
	return nil
}

func (w *workload) ack(err error, note func()) {
	if err == nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		note()
	}
}

// resume checks that a reopened ledger has kept its promises and invented
// nothing, and cuts the model back to what it holds.
func (w *workload) resume(t *testing.T, l *Ledger, p promises) {
	t.Helper()
	state := l.State()
	if state.Head.Height < p.height {
		t.Fatalf("block %d was acknowledged, and the head is %d", p.height, state.Head.Height)
	}
	w.chain.check(t, l)
	got, err := replay(l)
	must(t, err)
	for epoch, written := range w.written {
		kept := len(got[epoch])
		if epoch > state.Stable && kept < len(p.journal[epoch]) || kept%2 != 0 ||
			!slices.EqualFunc(got[epoch], written[:kept], bytes.Equal) {
			t.Fatalf("epoch %d has %d records; %d were acknowledged", epoch, kept, len(p.journal[epoch]))
		}
	}
	w.chain.blocks, w.chain.txs = w.chain.blocks[:state.Head.Height+1], w.chain.txs[:state.Head.End()]
	w.written, w.acked = got, promises{state.Head.Height, maps.Clone(got)}
}

func churnOptions(fs vfs.FS) Options {
	o := testOptions(fs)
	o.RetainBytes = 512 << 10
	return o
}

// atWrite calls act at each change to the disk, with a count from 1.
func atWrite(disk vfs.FS, act func(count int64, op errorfs.Op) error) vfs.FS {
	var count atomic.Int64
	return errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsRead || op.Kind == errorfs.OpLock {
			return nil
		}
		return act(count.Add(1), op)
	}))
}

func TestPowerLoss(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w, disk := newWorkload(seed), vfs.NewCrashableMem()
			must(t, Create(testDir, churnOptions(disk)))
			disk = disk.CrashClone(vfs.CrashCloneCfg{})
			for range 4 {
				disk = loseThePower(t, w, disk)
			}
		})
	}
}

// loseThePower cuts a run short at a random write, perhaps one of recovery.
func loseThePower(t *testing.T, w *workload, disk *vfs.MemFS) *vfs.MemFS {
	at := 1 + w.chain.Int64N(160)
	loss := vfs.CrashCloneCfg{UnsyncedDataPercent: 50 * w.chain.IntN(2), RNG: rand.New(rand.NewPCG(w.chain.Uint64(), 0))}
	var left *vfs.MemFS
	var promised promises
	var cut atomic.Bool
	l := open(t, testDir, churnOptions(atWrite(disk, func(count int64, _ errorfs.Op) error {
		if count == at {
			promised = w.promises()
			left = disk.CrashClone(loss)
			cut.Store(true)
		}
		return nil
	})))
	for !cut.Load() {
		must(t, w.run(l, 1))
	}
	must(t, l.Close())
	l = open(t, testDir, churnOptions(snapshot(left)))
	w.resume(t, l, promised)
	must(t, l.Close())
	return left
}

// Recovery switches manifests, and starts from a log with a torn tail.
func TestPowerLossAtEveryWriteOfRecovery(t *testing.T) {
	disk, c := vfs.NewCrashableMem(), newChain(16)
	l := create(t, testOptions(disk))
	must(t, l.Apply(Update{Blocks: []*block.Block{c.add(2, 10)}}))
	must(t, l.Close())
	for path := range files(disk, testDir) {
		if strings.HasSuffix(path, ".log") {
			rewrite(t, disk, path, func(data []byte) []byte { return data[:len(data)-1] })
		}
	}
	disk = snapshot(disk)
	var mu sync.Mutex
	var outcomes []*vfs.MemFS
	must(t, open(t, testDir, testOptions(atWrite(disk, func(int64, errorfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		for range *seeds {
			outcomes = append(outcomes, disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50, RNG: c.Rand}))
		}
		return nil
	}))).Close())
	for _, left := range outcomes {
		l := open(t, testDir, testOptions(left))
		must(t, errors.Join(c.read(t, l, 1), l.Close()))
	}
}

func TestFailedWrites(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w, disk := newWorkload(100+seed), vfs.NewMem()
			must(t, Create(testDir, churnOptions(disk)))
			for round := range 4 {
				at := 1 + w.chain.Int64N(160)
				failWrites(t, w, disk, []error{syscall.ENOSPC, syscall.EIO}[round%2], func(count int64, _ errorfs.Op) bool { return count >= at })
			}
		})
	}
}

// These are the writes at whose failure Pebble itself would panic, exit or stall.
func TestFailedBackgroundWrites(t *testing.T) {
	for _, part := range []string{".sst", "MANIFEST", ".log"} {
		t.Run(part, func(t *testing.T) {
			w, disk := newWorkload(200), vfs.NewMem()
			must(t, Create(testDir, churnOptions(disk)))
			failWrites(t, w, disk, syscall.ENOSPC, func(_ int64, op errorfs.Op) bool {
				rotation := op.Kind == errorfs.OpCreate || op.Kind == errorfs.OpReuseForWrite
				return w.promises().height > 0 && strings.Contains(op.Path, part) && (part != ".log" || rotation)
			})
		})
	}
}

func failWrites(t *testing.T, w *workload, disk vfs.FS, cause error, fails func(int64, errorfs.Op) bool) {
	l, err := Open(testDir, churnOptions(atWrite(disk, func(count int64, op errorfs.Op) error {
		if fails(count, op) {
			return cause
		}
		return nil
	})))
	if err == nil {
		wantError(t, w.run(l, 5000), cause)
		<-l.Failed()
		wantError(t, l.Apply(Update{}), cause)
		wantError(t, l.NewJournalBatch().Commit(), cause)
		err = l.Close()
	}
	wantError(t, err, cause, testDir, map[error]string{syscall.ENOSPC: "make room", syscall.EIO: "check the disk"}[cause])
	l = open(t, testDir, churnOptions(disk))
	w.resume(t, l, w.promises())
	must(t, l.Close())
}

func TestCreateIsAtomic(t *testing.T) {
	for at, done := int64(1), false; !done; at += 3 {
		disk := vfs.NewCrashableMem()
		done = Create(testDir, testOptions(atWrite(disk, func(count int64, _ errorfs.Op) error {
			if count >= at {
				return syscall.ENOSPC
			}
			return nil
		}))) == nil
		o := testOptions(disk.CrashClone(vfs.CrashCloneCfg{}))
		l, err := Open(testDir, o)
		if !done && errors.Is(err, ErrMissing) {
			l, err = create(t, o), nil
		}
		must(t, err)
		newChain(0).check(t, l)
		must(t, l.Close())
	}
}
