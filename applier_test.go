package mib

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
)

// ledgerWith returns a ledger of blocks, each given as the sizes of its transactions.
func ledgerWith(t *testing.T, o ledger.Options, blocks ...[]int) *ledger.Ledger {
	t.Helper()
	o.FS, o.Logger = vfs.NewMem(), slog.New(slog.DiscardHandler)
	if err := ledger.Create("data", o); err != nil {
		t.Fatal(err)
	}
	l, err := ledger.Open("data", o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = l.Close() })
	random := rand.NewChaCha8([32]byte{})
	for _, sizes := range blocks {
		var body []byte
		for _, size := range sizes {
			tx := make([]byte, size)
			_, _ = random.Read(tx)
			body = block.AppendTx(body, tx)
		}
		head, ids := l.State().Head, block.AppendIDs(nil, body)
		header := block.Header{Height: head.Height + 1, FirstIndex: head.End(), Count: uint32(len(ids)), Parent: head.Hash(), TxRoot: merkle.Root(ids)}
		b := &block.Block{Header: header, IDs: ids, Body: [][]byte{body}, Certificate: block.Certificate{{Replica: 0}}}
		if err := l.Apply(ledger.Update{Blocks: []*block.Block{b}, Stable: header.Height}); err != nil {
			t.Fatal(err)
		}
	}
	return l
}

// A counter checks each call of Apply, and calls done at the end of the log.
type counter struct {
	t         *testing.T
	next, end uint64
	done      func()
}

func (c *counter) Admit([]byte) error       { return nil }
func (c *counter) Applied() (uint64, error) { return c.next, nil }

func (c *counter) Apply(entries []Entry) error {
	size := 0
	for _, e := range entries {
		if e.Index != c.next || e.ID != block.TxID(e.Tx) {
			c.t.Fatalf("given index %d, want %d with its own bytes", e.Index, c.next)
		}
		c.next++
		size += len(e.Tx)
	}
	if len(entries) == 0 || len(entries) > maxApplyEntries || size > maxApplyBytes {
		c.t.Fatalf("given %d entries of %d bytes", len(entries), size)
	}
	if c.next == c.end {
		c.done()
	}
	return nil
}

func attached(app Application, l *ledger.Ledger) (*applier, error) {
	a, err := newApplier(app, "", nil)
	if err != nil {
		return nil, err
	}
	a.marks = func(uint64, []byte) bool { return false }
	return a, a.attach(l, false, nil)
}

func TestApplierResumesFromAnyIndexInBoundedCalls(t *testing.T) {
	large := []int{MaxTxSize, MaxTxSize, MaxTxSize}
	l := ledgerWith(t, ledger.Options{}, large, nil, large, slices.Repeat([]int{9}, maxApplyEntries+5))
	head := l.State().Head
	end := head.End()
	for _, from := range []uint64{0, 2, 3, 7, end - 1} {
		ctx, cancel := context.WithCancel(t.Context())
		a, err := attached(&counter{t, from, end, cancel}, l)
		if err != nil {
			t.Fatal(err)
		}
		if err := a.run(ctx); err != nil || a.applied != end {
			t.Fatalf("from %d: reached %d of %d: %v", from, a.applied, end, err)
		}
	}
}

func TestApplierRefusesAPrunedPosition(t *testing.T) {
	l := ledgerWith(t, ledger.Options{RetainBytes: 1 << 20, DuplicateWindow: 1}, slices.Repeat([][]int{{MaxTxSize}}, 8)...)
	if _, err := attached(&counter{}, l); err == nil || !strings.Contains(err.Error(), "retain_mb") {
		t.Errorf("at the start: %v", err)
	}
	overtaken := &applier{app: &counter{}, ledger: l}
	if err := overtaken.run(t.Context()); err == nil || !strings.Contains(err.Error(), "retain_mb") {
		t.Errorf("while running: %v", err)
	}
}
