package api

import (
	"bufio"
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/charter/chartertest"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/pipeline"
	"github.com/mibft/mib/protocol"
)

const (
	patience     = time.Minute
	mempoolBytes = pipeline.MaxSubmissionBytes
)

var (
	quiet     = slog.New(slog.DiscardHandler)
	clusterID = block.Hash{7}
	signers   = []ed25519.PrivateKey{ed25519.NewKeyFromSeed(make([]byte, 32)), ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, 32))}
)

// A fixture is a Server on a real ledger, with a stand-in for the pipeline that
// commits each submission as one block.
type fixture struct {
	*Server
	t      testing.TB
	store  *ledger.Ledger
	reader Ledger
	client *http.Client

	reserved atomic.Int64
	full     atomic.Bool                            // Reserve refuses
	stalled  atomic.Bool                            // nothing commits
	options  atomic.Pointer[pipeline.SubmitOptions] // of the last submission

	mu      sync.Mutex
	known   map[block.ID]pipeline.Position
	stats   pipeline.Stats
	members atomic.Pointer[pipeline.Membership]
}

type adjustment func(*fixture, *Config, *limits)

func newFixture(t testing.TB, adjustments ...adjustment) *fixture {
	t.Helper()
	options := ledger.Options{Cluster: clusterID, FS: vfs.NewMem(), DuplicateWindow: 1 << 20, MemoryBytes: 16 << 20, Logger: quiet}
	check(t, ledger.Create("data", options))
	store, err := ledger.Open("data", options)
	check(t, err)
	f := &fixture{t: t, store: store, reader: store, known: map[block.ID]pipeline.Position{}}
	f.client = &http.Client{Transport: &http.Transport{ExpectContinueTimeout: patience}, Timeout: patience}
	f.stats.Peers = make([]pipeline.PeerStats, 6)
	c, l := Config{Replica: testReplica(t), Backend: f, Logger: quiet}, limitsFor(512)
	f.members.Store(&pipeline.Membership{Chain: c.Replica.Cluster.Chain(), Identity: signers[0]})
	l.grace, l.briefWait = patience, patience
	for _, adjust := range adjustments {
		adjust(f, &c, &l)
	}
	f.Server, err = start(c, l)
	check(t, err)
	t.Cleanup(func() {
		f.client.CloseIdleConnections()
		f.Close()
		check(t, store.Close())
		if held := f.reserved.Load(); held != 0 {
			t.Errorf("%d bytes of the mempool leaked", held)
		}
	})
	return f
}

func testReplica(t testing.TB) *config.Replica {
	spec, err := protocol.Lookup("mib5")
	check(t, err)
	cluster := &config.Cluster{ID: clusterID, Protocol: spec, N: 6, F: 1, DuplicateWindow: 1 << 20, MaxBatchBytes: 2 << 20, Members: make([]config.Member, 6)}
	cluster.Keys = &keys.Public{Signing: chartertest.New("mib5", chartertest.First(6)...).SigningKeys()}
	cluster.Members[0] = config.Member{Address: "replica-0.test:7100", API: "http://replica-0.test:7100"}
	return &config.Replica{Cluster: cluster, Secret: &keys.Secret{Signing: chartertest.Secret(0)},
		APIListen: "127.0.0.1:0", AdminListen: "127.0.0.1:0", MemoryMB: 512}
}

func (f *fixture) Ledger() Ledger { return f.reader }

func (f *fixture) Membership() pipeline.Membership { return *f.members.Load() }

func (f *fixture) Stats() pipeline.Stats {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.stats
}

func (f *fixture) setStats(stats pipeline.Stats) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.stats = stats
}

func (f *fixture) Find(_ context.Context, id block.ID) (pipeline.Position, bool, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	position, ok := f.known[id]
	return position, ok, nil
}

func (f *fixture) Reserve(size int) (Submission, error) {
	if f.Membership().Self < 0 {
		return nil, pipeline.ErrNotMember
	}
	if f.reserved.Add(int64(size)) > mempoolBytes || f.full.Load() {
		f.reserved.Add(-int64(size))
		return nil, pipeline.ErrBusy
	}
	return &fakeSubmission{f, make([]byte, size)}, nil
}

type fakeSubmission struct {
	*fixture
	body []byte
}

func (s *fakeSubmission) Body() []byte      { return s.body }
func (s *fakeSubmission) Truncate(size int) { s.body = s.body[:size] }
func (s *fakeSubmission) Cancel()           { s.reserved.Add(-int64(cap(s.body))) }

// oldestSince is the smallest since that the stand-in accepts.
const oldestSince = 100

func (s *fakeSubmission) Submit(ctx context.Context, o pipeline.SubmitOptions) ([]block.ID, []pipeline.Position, error) {
	defer s.Cancel()
	s.options.Store(&o)
	count, err := block.CountTxs(s.body, pipeline.MaxSubmissionTxs)
	switch {
	case err != nil:
		return nil, nil, err
	case o.HasSince && o.Since < oldestSince:
		return nil, nil, pipeline.ErrTooOld
	case s.stalled.Load():
		<-ctx.Done()
		return nil, nil, ctx.Err()
	}
	ids := block.AppendIDs(make([]block.ID, 0, count), s.body)
	s.certify(s.commit(s.body))
	if o.NoWait {
		return ids, nil, nil
	}
	positions := make([]pipeline.Position, count)
	for i, id := range ids {
		positions[i], _, _ = s.Find(ctx, id)
	}
	return ids, positions, nil
}

// commit stores the new transactions of a batch as a block without a certificate.
func (f *fixture) commit(batch []byte) block.Header {
	f.mu.Lock()
	defer f.mu.Unlock()
	head := f.store.State().Head
	b := block.Block{Header: block.Header{Height: head.Height + 1, FirstIndex: head.End(), Parent: head.Hash()}, Body: [][]byte{nil}}
	for _, id := range block.AppendIDs(nil, batch) {
		var tx []byte
		tx, batch = block.NextTx(batch)
		if _, repeat := f.known[id]; !repeat {
			f.known[id] = pipeline.Position{Index: head.End() + uint64(len(b.IDs)), Height: b.Header.Height}
			b.IDs, b.Body[0] = append(b.IDs, id), block.AppendTx(b.Body[0], tx)
		}
	}
	b.Header.Count, b.Header.TxRoot = uint32(len(b.IDs)), merkle.Root(b.IDs)
	b.Header.Accepted.Add(3)
	if err := f.store.Apply(ledger.Update{Blocks: []*block.Block{&b}}); err != nil {
		f.t.Error(err)
	}
	return b.Header
}

func (f *fixture) certify(h block.Header) {
	f.mu.Lock()
	defer f.mu.Unlock()
	var c block.Certificate
	for i, key := range signers {
		c = append(c, block.Signature{Replica: i, Bytes: [64]byte(ed25519.Sign(key, block.SigningMessage(clusterID, h.Height, h.Hash())))})
	}
	if err := f.store.Apply(ledger.Update{Certificates: []ledger.HeightCertificate{{Height: h.Height, Certificate: c}}}); err != nil {
		f.t.Error(err)
	}
}

// numbered returns a batch of count distinct transactions of at least size bytes.
func numbered(first, count, size int) (batch []byte) {
	for i := first; i < first+count; i++ {
		batch = block.AppendTx(batch, numberedTx(i, size))
	}
	return batch
}

func numberedTx(i, size int) []byte {
	tx := fmt.Appendf(nil, "tx %d", i)
	return append(tx, make([]byte, max(0, size-len(tx)))...)
}

type answer struct {
	*http.Response
	t    testing.TB
	text []byte
}

// open sends a request with headers as names and values in turn.
func (f *fixture) open(method, url string, body io.Reader, headers ...string) *http.Response {
	f.t.Helper()
	if strings.HasPrefix(url, "/") {
		url = f.URL() + url
	}
	request, err := http.NewRequest(method, url, body)
	check(f.t, err)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Host = request.Header.Get("Host")
	response, err := f.client.Do(request)
	check(f.t, err)
	f.t.Cleanup(func() { _ = response.Body.Close() })
	return response
}

func whole(t testing.TB, response *http.Response) answer {
	t.Helper()
	text, err := io.ReadAll(response.Body)
	check(t, err)
	return answer{response, t, text}
}

func (f *fixture) get(url string, headers ...string) answer {
	f.t.Helper()
	return whole(f.t, f.open(http.MethodGet, url, nil, headers...))
}

func (f *fixture) post(url string, body []byte, headers ...string) answer {
	f.t.Helper()
	return whole(f.t, f.open(http.MethodPost, url, bytes.NewReader(body), headers...))
}

func (f *fixture) postChunked(url string, body []byte, headers ...string) answer {
	f.t.Helper()
	return whole(f.t, f.open(http.MethodPost, url, io.MultiReader(bytes.NewReader(body)), headers...))
}

// dial sends raw text to the client API.
func (f *fixture) dial(text string) net.Conn {
	f.t.Helper()
	conn, err := net.Dial("tcp", f.Server.client.listener.Addr().String())
	check(f.t, err)
	f.t.Cleanup(func() { _ = conn.Close() })
	check(f.t, conn.SetDeadline(time.Now().Add(patience)))
	_, err = io.WriteString(conn, text)
	check(f.t, err)
	return conn
}

func (f *fixture) answerOn(conn net.Conn) answer {
	f.t.Helper()
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	check(f.t, err)
	return whole(f.t, response)
}

func (a answer) is(status int) answer {
	a.t.Helper()
	if a.StatusCode != status {
		a.t.Fatalf("status %d, want %d: %.300s", a.StatusCode, status, a.text)
	}
	return a
}

// refuses checks the shape of a refusal, and that it mentions the cause.
func (a answer) refuses(status int, mention string) {
	a.t.Helper()
	e := decode[types.Error](a.is(status))
	if !strings.Contains(e.Error, mention) && e.Code != mention {
		a.t.Fatalf("%+v does not mention %q", e, mention)
	}
	if retry := a.Header.Get("Retry-After") != ""; retry != (status == 429 || status == 503) {
		a.t.Fatalf("status %d has Retry-After: %v", status, retry)
	}
}

func decode[T any](a answer) (value T) {
	a.t.Helper()
	check(a.t, json.Unmarshal(a.text, &value))
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
