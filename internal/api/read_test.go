package api

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/wire"
)

// wantEntries reads the numbered transactions from first up to end.
func wantEntries(t *testing.T, lines *json.Decoder, first, end, size int) {
	t.Helper()
	for i := first; i < end; i++ {
		var e types.Entry
		check(t, lines.Decode(&e))
		if e.Index != uint64(i) || !bytes.Equal(e.Tx, numberedTx(i, size)) || e.ID != block.TxID(e.Tx) || e.Height == 0 {
			t.Fatalf("line for index %d is %d %.20q", i, e.Index, e.Tx)
		}
	}
}

func wantEnd(t *testing.T, lines *json.Decoder) {
	t.Helper()
	if err := lines.Decode(new(types.Entry)); err != io.EOF {
		t.Fatalf("want a clean end, got %v", err)
	}
}

func (f *fixture) lines(url string) *json.Decoder {
	f.t.Helper()
	response := f.open(http.MethodGet, url, nil)
	if response.StatusCode != 200 {
		whole(f.t, response).is(200)
	}
	return json.NewDecoder(response.Body)
}

func TestLogRanges(t *testing.T) {
	f := newFixture(t)
	f.commit(numbered(0, 700, 0))
	f.commit(nil)
	f.commit(numbered(700, 700, 0))
	for query, want := range map[string][2]int{
		"":                          {0, types.DefaultLogLimit},
		"from=699&limit=2":          {699, 701},
		"from=5&limit=100000":       {5, 1400},
		"from=1400":                 {},
		"from=18446744073709551615": {},
	} {
		lines := f.lines("/v1/log?" + query)
		wantEntries(t, lines, want[0], want[1], 0)
		wantEnd(t, lines)
	}
	f.get("/v1/log?limit=100001").refuses(400, "100000")
	f.get("/v1/log?limit=0").refuses(400, "limit")
	f.get("/v1/log?from=x").refuses(400, "from")
}

func TestLogOfLargestTransactionsSpansPages(t *testing.T) {
	f := newFixture(t)
	f.commit(numbered(0, 2, block.MaxTxSize))
	lines := f.lines("/v1/log")
	wantEntries(t, lines, 0, 2, block.MaxTxSize)
	wantEnd(t, lines)
}

func TestFollow(t *testing.T) {
	f := newFixture(t, func(_ *fixture, _ *Config, l *limits) { l.followers = 2 })
	f.commit(numbered(0, 2, 0))
	endless, limited := f.lines("/v1/log?follow=true"), f.lines("/v1/log?follow=true&from=3&limit=2")
	f.get("/v1/log?follow=true").refuses(429, "followers")
	wantEntries(t, endless, 0, 2, 0)
	f.commit(numbered(2, 2000, 0))
	wantEntries(t, endless, 2, 2002, 0)
	wantEntries(t, limited, 3, 5, 0)
	wantEnd(t, limited)
	wantEntries(t, f.lines("/v1/log?follow=true"), 0, 1, 0) // takes the place that was freed
	f.Close()
	wantBroken(t, endless, "")
}

func wantBroken(t *testing.T, lines *json.Decoder, code string) {
	t.Helper()
	var last types.Error
	check(t, lines.Decode(&last))
	if err := lines.Decode(&last); last.Error == "" || last.Code != code || !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Fatalf("the stream ended with %+v and %v", last, err)
	}
}

// A damagedLedger has pruned the indexes below 2, and is corrupt from index 10, in block 3.
type damagedLedger struct{ Ledger }

func (l damagedLedger) State() ledger.State {
	state := l.Ledger.State()
	state.FirstHeight, state.FirstIndex = 2, 2
	return state
}

func (l damagedLedger) Scan(from uint64, limit int, visit func(uint64, uint64, *block.ID, []byte) error) error {
	if from+uint64(limit) > 10 {
		return fmt.Errorf("%w: /private/path", ledger.ErrCorrupt)
	}
	return l.Ledger.Scan(from, limit, visit)
}

func (l damagedLedger) Body(height uint64) (*wire.Buffer, error) {
	if height == 1 {
		return nil, ledger.ErrPruned
	}
	return nil, ledger.ErrCorrupt
}

func (l damagedLedger) IDs(height uint64) ([]block.ID, error) {
	ids, err := l.Ledger.IDs(height)
	ids[0][0]++
	return ids, err
}

func TestPrunedAndCorruptDataIsNeverServed(t *testing.T) {
	f := newFixture(t, func(f *fixture, _ *Config, _ *limits) { f.reader = damagedLedger{f.store} })
	f.certify(f.commit(numbered(0, 2, 0)))
	f.certify(f.commit(numbered(2, 8, 0)))
	f.get("/v1/log?from=1").refuses(404, "from index 2")
	f.get("/v1/blocks/1/body").refuses(404, types.CodePruned)
	stream := f.lines("/v1/log?follow=true")
	wantEntries(t, stream, 2, 10, 0)
	f.certify(f.commit(numbered(10, 5, 0)))
	wantBroken(t, stream, types.CodeCorrupt)
	for _, url := range []string{"/v1/log", "/v1/blocks/3/body", "/v1/receipt/11"} {
		a := f.get(url)
		a.refuses(503, types.CodeCorrupt)
		if bytes.Contains(a.text, []byte("/private")) {
			t.Errorf("%s shows a path: %s", url, a.text)
		}
	}
}

func TestReceiptsVerify(t *testing.T) {
	f := newFixture(t)
	total := 0
	for count := range cachedTrees + 4 {
		f.certify(f.commit(numbered(total, count, 0)))
		total += count
	}
	verify := block.Ed25519([]ed25519.PublicKey{signers[0].Public().(ed25519.PublicKey), signers[1].Public().(ed25519.PublicKey)})
	for i := range 2 * total { // twice, to meet evicted trees
		index := i % total
		r := decode[types.Receipt](f.get(fmt.Sprint("/v1/receipt/", index)).is(200))
		header, err := r.Header.Parse()
		check(t, err)
		certificate, err := types.ParseCertificate(r.Certificate)
		check(t, err)
		check(t, certificate.Verify(r.Cluster, &header, 2, 1, verify))
		if r.ID != block.TxID(numberedTx(index, 0)) || !merkle.Verify(header.TxRoot, r.ID, int(r.Index-header.FirstIndex), int(header.Count), r.Proof) {
			t.Fatalf("receipt %d does not prove its transaction", index)
		}
	}
	f.get(fmt.Sprint("/v1/receipt/", total)).refuses(404, types.CodeNotYet)
}

func TestBlocks(t *testing.T) {
	f := newFixture(t)
	batch := numbered(0, 3000, 0)
	header := f.commit(batch)
	f.certify(header)
	f.certify(f.commit(nil))
	if b := decode[types.Block](f.get("/v1/blocks/1").is(200)); b.Hash != header.Hash() || b.Header.Hash != b.Hash || !slices.Equal(b.Header.Accepted, []int{3}) {
		t.Errorf("block 1 is %+v", b)
	}
	var ids []byte
	for _, id := range block.AppendIDs(nil, batch) {
		ids = append(ids, id[:]...)
	}
	for url, want := range map[string][]byte{"1/body": batch, "1/ids": ids, "2/body": nil, "2/ids": nil} {
		if !bytes.Equal(f.get("/v1/blocks/"+url).is(200).text, want) {
			t.Errorf("%s differs", url)
		}
	}
	f.get("/v1/blocks/0").refuses(404, "start at 1")
	f.get("/v1/blocks/3/ids").refuses(404, types.CodeNotYet)
	f.get("/v1/blocks/tip").refuses(400, "height")
	f.get("/v1/tx/abc").refuses(400, "64 hex digits")
	f.get("/v1/tx/"+types.Hash{}.String()).refuses(404, "/v1/log")
}

func TestReadersWaitForBlockAndCertificate(t *testing.T) {
	f := newFixture(t)
	receipt := f.dial("GET /v1/receipt/0?wait=true HTTP/1.0\r\n\r\n")
	header := f.dial("GET /v1/blocks/1?wait=true HTTP/1.0\r\n\r\n")
	time.Sleep(20 * time.Millisecond)
	committed := f.commit(numbered(0, 1, 0))
	time.Sleep(20 * time.Millisecond)
	f.certify(committed)
	if len(decode[types.Receipt](f.answerOn(receipt).is(200)).Certificate) != 2 || len(decode[types.Block](f.answerOn(header).is(200)).Certificate) != 2 {
		t.Error("an answer lacks the certificate")
	}

	hasty := newFixture(t, func(_ *fixture, _ *Config, l *limits) { l.briefWait = time.Millisecond })
	hasty.commit(numbered(0, 1, 0))
	hasty.get("/v1/receipt/0").refuses(503, types.CodeUncertified)
	hasty.get("/v1/blocks/2?wait=true").refuses(404, types.CodeNotYet)
}

func TestLeaseGivesBackExactlyWhatItTook(t *testing.T) {
	b := newBudget(10)
	held, err := b.take(context.Background(), 99, 0)
	check(t, err)
	held.shrink(20)
	held.shrink(4)
	if b.free.TryAcquire(7) {
		t.Error("shrinking freed too much")
	}
	held.release()
	held.release()
	if !b.free.TryAcquire(10) {
		t.Error("releasing freed too little")
	}
}
