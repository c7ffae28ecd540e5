//go:build unix

package benchmarks

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
)

const (
	ledgerTxSize = 250
	ledgerWindow = 100_000
)

var ledgerBlockSizes = []int{1, 100, 300, 2000, 20000}

// ledgerLoad appends the same random transactions under ever new headers.
type ledgerLoad struct {
	*ledger.Ledger
	b     *testing.B
	dir   string
	block block.Block
}

func ledgerBlock(txs int) block.Block {
	random, tx := rand.NewChaCha8([32]byte{}), make([]byte, ledgerTxSize)
	var body []byte
	for range txs {
		_, _ = random.Read(tx)
		body = block.AppendTx(body, tx)
	}
	ids := block.AppendIDs(nil, body)
	return block.Block{Header: block.Header{Count: uint32(txs), TxRoot: merkle.Root(ids)},
		IDs: ids, Body: [][]byte{body}, Certificate: block.Certificate{{Replica: 0}, {Replica: 1}}}
}

func newLedgerLoad(b *testing.B, txs int) *ledgerLoad {
	l := &ledgerLoad{b: b, dir: b.TempDir(), block: ledgerBlock(txs)}
	l.must(ledger.Create(l.dir, ledger.Options{}))
	l.open()
	b.Cleanup(func() { l.must(l.Close()) })
	return l
}

func (l *ledgerLoad) must(err error) {
	if err != nil {
		l.b.Fatal(err)
	}
}

func (l *ledgerLoad) open() {
	opened, err := ledger.Open(l.dir, ledger.Options{DuplicateWindow: ledgerWindow})
	l.must(err)
	l.Ledger = opened
}

// commit applies some blocks at once, and leaves two epochs open.
func (l *ledgerLoad) commit(count int) {
	var u ledger.Update
	head := l.State().Head
	for range count {
		next := l.block
		next.Header.Height, next.Header.FirstIndex, next.Header.Parent = head.Height+1, head.End(), head.Hash()
		u.Blocks, head = append(u.Blocks, &next), next.Header
	}
	u.Stable = head.Height - min(head.Height, 2)
	l.must(l.Apply(u))
}

// journal commits a dozen votes and a shard of the given size.
func (l *ledgerLoad) journal(shard int) {
	batch, epoch, data := l.NewJournalBatch(), l.State().Head.Height+1, l.block.Body[0]
	for range 12 {
		batch.Add(epoch, data[:10], nil)
	}
	batch.Add(epoch, data[:10], data[:shard])
	l.must(batch.Commit())
}

// measureLedger reports the CPU time of the whole process, as that includes
// Pebble's flushes and compactions.
func measureLedger(b *testing.B, txsPerOp int, op func()) {
	cpu := func() time.Duration {
		var usage syscall.Rusage
		if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
			b.Fatal(err)
		}
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	b.ReportAllocs()
	start := cpu()
	for b.Loop() {
		op()
	}
	b.ReportMetric(float64(cpu()-start)/float64(b.N*txsPerOp), "cpu-ns/tx")
}

func forLedgerBlockSizes(b *testing.B, run func(b *testing.B, txs int)) {
	for _, txs := range ledgerBlockSizes {
		b.Run(fmt.Sprint("txs=", txs), func(b *testing.B) { run(b, txs) })
	}
}

// BenchmarkLedgerPlainFile is the baseline: a body appended to a file and synced.
func BenchmarkLedgerPlainFile(b *testing.B) {
	forLedgerBlockSizes(b, func(b *testing.B, txs int) {
		file, err := os.Create(filepath.Join(b.TempDir(), "plain"))
		if err != nil {
			b.Fatal(err)
		}
		defer func() { _ = file.Close() }()
		body := ledgerBlock(txs).Body[0]
		measureLedger(b, txs, func() {
			_, err := file.Write(body)
			if err = errors.Join(err, file.Sync()); err != nil {
				b.Fatal(err)
			}
		})
	})
}

func BenchmarkLedgerCommit(b *testing.B) {
	forLedgerBlockSizes(b, func(b *testing.B, txs int) {
		l := newLedgerLoad(b, txs)
		measureLedger(b, txs, func() { l.commit(1) })
	})
}

// BenchmarkLedgerEpoch adds the journal: two commits of shards, together 0.4 of
// the body, and one of votes.
func BenchmarkLedgerEpoch(b *testing.B) {
	forLedgerBlockSizes(b, func(b *testing.B, txs int) {
		l := newLedgerLoad(b, txs)
		measureLedger(b, txs, func() {
			l.journal(txs * ledgerTxSize / 5)
			l.journal(txs * ledgerTxSize / 5)
			l.journal(0)
			l.commit(1)
		})
	})
}

func BenchmarkLedgerJournalVotes(b *testing.B) {
	l := newLedgerLoad(b, 1)
	b.ReportAllocs()
	for b.Loop() {
		l.journal(0)
	}
}

func BenchmarkLedgerScan(b *testing.B) {
	for _, c := range []struct{ txs, blocks, limit int }{{5, 10000, 10000}, {90000, 1, 10000}, {90000, 1, 1}} {
		b.Run(fmt.Sprintf("txs=%d/limit=%d", c.txs, c.limit), func(b *testing.B) {
			l := newLedgerLoad(b, c.txs)
			l.commit(c.blocks)
			measureLedger(b, c.limit, func() {
				from := uint64(rand.IntN(c.txs*c.blocks - c.limit))
				l.must(l.Scan(from, c.limit, func(uint64, uint64, *block.ID, []byte) error { return nil }))
			})
		})
	}
}

// BenchmarkLedgerGrowth restarts, and commits to, a ledger and one ten times larger.
func BenchmarkLedgerGrowth(b *testing.B) {
	for _, txs := range []int{20, 2000} {
		for _, total := range []int{2 * ledgerWindow, 20 * ledgerWindow} {
			b.Run(fmt.Sprintf("txs=%d/ledger=%d", txs, total), func(b *testing.B) {
				l := newLedgerLoad(b, txs)
				for range total / 20000 {
					l.commit(20000 / txs)
				}
				b.Run("restart", func(b *testing.B) {
					l.b = b
					for b.Loop() {
						l.must(l.Close())
						l.open()
						l.must(l.RecentIDs(ledgerWindow, func(uint64, []block.ID) {}))
					}
				})
				b.Run("commit", func(b *testing.B) {
					l.b = b
					measureLedger(b, txs, func() { l.commit(1) })
				})
				l.b = b
			})
		}
	}
}
