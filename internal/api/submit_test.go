package api

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/pipeline"
)

func TestSubmitOne(t *testing.T) {
	f := newFixture(t)
	f.post("/v1/tx", []byte("first")).is(200)
	want := types.Result{ID: block.TxID([]byte("a=b&c")), Index: 1, Height: 2}
	for i, a := range []answer{
		f.post("/v1/tx", []byte("a=b&c"), "Content-Type", "application/x-www-form-urlencoded"),
		f.postChunked("/v1/tx", []byte("a=b&c")),
		f.post("/v1/tx?since=100", []byte("a=b&c"), "Expect", "100-continue"),
		f.get("/v1/tx/" + want.ID.String()),
	} {
		want.Repeat = i == 1 || i == 2
		if got := decode[types.Result](a.is(200)); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
	if got := string(f.post("/v1/tx?wait=false", []byte("a=b&c")).is(202).text); got != `{"id":"`+want.ID.String()+"\"}\n" {
		t.Errorf("without waiting: %s", got)
	}
}

func TestSubmitManyInEveryEncoding(t *testing.T) {
	f, random := newFixture(t), rand.New(rand.NewPCG(1, 2))
	first := 0
	for _, count := range []int{1, 2, 600, 5000, 1 + random.IntN(3000)} {
		size := random.IntN(60)
		batch := numbered(first, count, size)
		results := decode[types.Results](f.postChunked("/v1/txs", batch).is(200)).Results
		binary := f.post("/v1/txs", batch, "Accept", "text/plain, "+types.PositionsMediaType+";q=1").is(200).text
		unwaited := decode[types.Results](f.post("/v1/txs?wait=false", batch).is(202)).Results
		check(t, types.CheckPositions(binary, count))
		if len(results) != count || len(unwaited) != count {
			t.Fatalf("%d and %d results for %d transactions", len(results), len(unwaited), count)
		}
		for i, got := range results {
			index, height := types.PositionAt(binary, i)
			want := types.Result{ID: block.TxID(numberedTx(first+i, size)), Index: uint64(first + i), Height: height}
			if got != want || index != want.Index || unwaited[i].ID != want.ID {
				t.Fatalf("result %d is %+v (binary index %d), want %+v", i, got, index, want)
			}
		}
		first += count
	}
}

func TestChunkedBodiesAtEveryBoundary(t *testing.T) {
	f := newFixture(t)
	for _, edge := range []int{firstChunkedBytes - lengthBytes, 4*firstChunkedBytes - lengthBytes, block.MaxTxSize - 1} {
		for size := edge - 1; size <= edge+1; size++ {
			tx := bytes.Repeat([]byte("0123456"), size/7+1)[:size]
			if decode[types.Result](f.postChunked("/v1/tx", tx).is(200)).ID != block.TxID(tx) {
				t.Errorf("a body of %d bytes arrived changed", size)
			}
		}
	}
}

func TestBadSubmissionsAreRefusedWhole(t *testing.T) {
	f := newFixture(t)
	good := func(tail ...byte) []byte { return append(numbered(0, 1, 0), tail...) }
	for _, c := range []struct {
		url     string
		body    []byte
		status  int
		mention string
	}{
		{"/v1/tx", nil, 400, "empty"},
		{"/v1/tx", make([]byte, block.MaxTxSize+1), 413, "1 MiB"},
		{"/v1/tx?since=-1", good(), 400, "since"},
		{"/v1/tx?since=%zz", good(), 400, "malformed"},
		{"/v1/tx?wait=maybe", good(), 400, "wait"},
		{"/v1/tx?since=0", good(), 409, "duplicate window"},
		{"/v1/txs", nil, 400, "empty"},
		{"/v1/txs", good(0, 0, 0, 0), 400, "empty"},
		{"/v1/txs", good(0, 0, 0, 9, 1), 400, "4-byte"},
		{"/v1/txs", good(0, 0), 400, "4-byte"},
		{"/v1/txs", append(good(0, 0x10, 0, 1), make([]byte, block.MaxTxSize+1)...), 413, "nothing was submitted"},
		{"/v1/txs", bytes.Repeat([]byte{0, 0, 0, 1, 1}, types.MaxSubmissionTxs+1), 413, "nothing was submitted"},
		{"/v1/txs", make([]byte, types.MaxSubmissionBytes+1), 413, "several requests"},
		{"/v1/txs", []byte("plain text\n"), 413, "4-byte"},
		{"/v1/status", good(), 405, "GET"},
		{"/v2/tx", good(), 404, "/v1/tx"},
	} {
		f.post(c.url, c.body).refuses(c.status, c.mention)
		f.postChunked(c.url, c.body).refuses(c.status, c.mention)
	}
	if height := f.store.State().Head.Height; height != 0 {
		t.Errorf("refused bodies made %d blocks", height)
	}
}

func TestPublishedLimitsAreThoseOfThePipeline(t *testing.T) {
	if types.MaxSubmissionBytes != pipeline.MaxSubmissionBytes || types.MaxSubmissionTxs != pipeline.MaxSubmissionTxs {
		t.Error("types and pipeline disagree")
	}
}

// Many clients write their whole body before they read. Closing on them would
// show as a reset.
func TestBusyAnswerReachesAClientThatWritesFirst(t *testing.T) {
	f := newFixture(t)
	f.full.Store(true)
	conn, body := f.dial(""), strings.Repeat("x", types.MaxSubmissionBytes)
	for range 2 {
		_, err := fmt.Fprintf(conn, "POST /v1/txs HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
		check(t, err)
		f.answerOn(conn).refuses(429, "mempool")
	}
}

func TestRefusalDoesNotInviteAWithheldBody(t *testing.T) {
	f := newFixture(t)
	f.full.Store(true)
	const head = "POST /v1/tx HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n"
	f.answerOn(f.dial(fmt.Sprintf(head, 1000))).refuses(429, "mempool")
	f.answerOn(f.dial(fmt.Sprintf(head, math.MaxInt64))).refuses(413, "1 MiB")
}

func TestSlowSenderLosesItsRoom(t *testing.T) {
	f := newFixture(t, func(_ *fixture, _ *Config, l *limits) { l.grace = time.Second })
	conn := f.dial("POST /v1/txs HTTP/1.1\r\nHost: localhost\r\nContent-Length: 8000000\r\n\r\n")
	eventually(t, "room is reserved", func() bool { return f.reserved.Load() > 0 })
	eventually(t, "the trickle loses it", func() bool {
		_, _ = conn.Write([]byte{0})
		return f.reserved.Load() == 0
	})
	f.answerOn(conn).refuses(503, "slower than")
}

func TestFastStartEarnsNoLongStall(t *testing.T) {
	s := &service{limits: limits{grace: time.Second}}
	body := s.pace(httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/", bytes.NewReader(make([]byte, 8<<20))))
	_, err := io.CopyN(io.Discard, body, 7<<20)
	check(t, err)
	if left := time.Until(body.deadline); left > time.Second {
		t.Errorf("the sender may now stall for %v", left)
	}
}

func TestBodyCutShortSubmitsNothing(t *testing.T) {
	f := newFixture(t)
	for _, rest := range []string{"Content-Length: 10\r\n\r\nhalf", "Transfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n"} {
		conn := f.dial("POST /v1/tx HTTP/1.1\r\nHost: localhost\r\n" + rest)
		check(t, conn.(*net.TCPConn).CloseWrite())
		f.answerOn(conn).refuses(400, "broke off")
	}
}

func TestWaitForACommitOutlastsTheBodyDeadlineButEnds(t *testing.T) {
	f := newFixture(t, func(_ *fixture, _ *Config, l *limits) {
		l.grace, l.commitWait = 500*time.Millisecond, 1200*time.Millisecond
	})
	f.stalled.Store(true)
	conn := f.dial("POST /v1/tx HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1\r\n\r\nx")
	f.answerOn(conn).refuses(503, "not committed within")
}

func TestCloseAnswersWaitingClients(t *testing.T) {
	f := newFixture(t)
	f.stalled.Store(true)
	conn := f.dial("POST /v1/tx HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1\r\n\r\nx")
	eventually(t, "it waits", func() bool { return f.reserved.Load() > 0 })
	f.Close()
	f.answerOn(conn).refuses(503, "stopping")
}

func TestAdmission(t *testing.T) {
	f := newFixture(t, func(_ *fixture, c *Config, _ *limits) {
		c.Admit = func(tx []byte) error {
			if string(tx) == "tx 1" {
				return errors.New("no ones")
			}
			if string(tx) == "bug" {
				panic("which must not leak the room")
			}
			return nil
		}
	})
	f.post("/v1/txs", numbered(0, 3, 0)).refuses(400, "transaction 1 was refused by the application: no ones")
	f.post("/v1/tx", []byte("tx 1")).refuses(400, types.CodeNotAdmitted)
	if _, err := f.client.Post(f.URL()+"/v1/tx", "", strings.NewReader("bug")); err == nil {
		t.Error("a panic in the application was answered")
	}
	f.commit(numbered(1, 1, 0)) // as through another replica
	if got := decode[types.Result](f.post("/v1/tx", []byte("tx 1")).is(200)); got.Index != 0 || got.Height != 1 {
		t.Errorf("a repeat got %+v", got)
	}
}

type discardingWriter struct{ header http.Header }

func (w discardingWriter) Header() http.Header       { return w.header }
func (discardingWriter) Write(p []byte) (int, error) { return len(p), nil }
func (discardingWriter) WriteHeader(int)             {}

func TestAnswersDoNotAllocatePerTransaction(t *testing.T) {
	const count = 2000
	o := outcome{ids: make([]block.ID, count), positions: make([]pipeline.Position, count)}
	for i := range o.positions {
		o.positions[i] = pipeline.Position{Index: math.MaxUint64, Height: math.MaxUint64}
	}
	if size := len(o.appendResult(nil, 0)); size+len(",]}\n") > maxResultBytes {
		t.Errorf("a result takes %d bytes", size)
	}
	if size := len(appendEntry(nil, math.MaxUint64, math.MaxUint64, &o.ids[0], nil, false)); size > maxEntryOverhead {
		t.Errorf("an entry takes %d bytes", size)
	}
	s, w := &service{}, discardingWriter{http.Header{}}
	if allocations := testing.AllocsPerRun(5, func() { s.answerJSON(w, o); s.answerBinary(w, o) }); allocations > 20 {
		t.Errorf("%v allocations for %d transactions", allocations, count)
	}
}

// FuzzRequest wants a JSON error or a success for any request, and no room kept.
func FuzzRequest(fuzz *testing.F) {
	fuzz.Add(uint8(0), "", "wait=false", []byte("x"), false)
	fuzz.Add(uint8(1), "", "since=7", numbered(0, 3, 9), true)
	fuzz.Add(uint8(3), "", "from=18446744073709551615&limit=9", []byte{}, false)
	fuzz.Add(uint8(4), "0", "", []byte{}, false)
	fuzz.Add(uint8(5), "1/body", "", []byte{}, false)
	f := newFixture(fuzz)
	l := limitsFor(512)
	l.briefWait, l.followers = 0, 0
	handler := newService(Config{Replica: testReplica(fuzz), Backend: f, Logger: quiet}, l).clientHandler()
	routes := []string{"POST /v1/tx", "POST /v1/txs", "GET /v1/tx/", "GET /v1/log", "GET /v1/receipt/", "GET /v1/blocks/"}
	fuzz.Fuzz(func(t *testing.T, route uint8, suffix, query string, body []byte, chunked bool) {
		method, path, _ := strings.Cut(routes[int(route)%len(routes)], " ")
		var reader io.Reader = bytes.NewReader(body)
		if chunked {
			reader = io.MultiReader(reader)
		}
		r, w := httptest.NewRequest(method, "http://localhost/", reader), httptest.NewRecorder()
		r.URL.Path, r.URL.RawQuery = path+suffix, query
		handler.ServeHTTP(w, r)
		if a := whole(t, w.Result()); w.Code >= 500 || w.Code >= 400 && decode[types.Error](a).Error == "" {
			t.Errorf("answered %d %s", w.Code, a.text)
		}
		if held := f.reserved.Load(); held != 0 {
			t.Errorf("%d bytes leaked", held)
		}
	})
}

func TestRepeatsAreMarked(t *testing.T) {
	f := newFixture(t)
	if first := f.post("/v1/tx", numberedTx(1, 0)).is(200); bytes.Contains(first.text, []byte("repeat")) {
		t.Errorf("the first answer is %s", first.text)
	}
	if !decode[types.Result](f.post("/v1/tx", numberedTx(1, 0)).is(200)).Repeat {
		t.Error("a repeat is not marked")
	}
	for i, result := range decode[types.Results](f.post("/v1/txs", append(numbered(0, 3, 0), numbered(0, 1, 0)...)).is(200)).Results {
		if result.Repeat != (i == 1) {
			t.Errorf("result %d is %+v", i, result)
		}
	}
	if before := f.post("/v1/txs", numbered(0, 9, 0), "Accept", types.PositionsMediaType).is(200).Header.Get(types.CommittedHeader); before != "3" {
		t.Errorf("the log had %q transactions", before)
	}
}

func TestAParameterHasOneReading(t *testing.T) {
	f := newFixture(t)
	f.post("/v1/tx?wait=true&wait=false", []byte("x")).refuses(400, "give it once")
	f.post("/v1/tx?Wait=false", []byte("x")).refuses(400, "lower case")
	f.post("/v1/tx?wait=true&wait=true&other=1", []byte("x")).is(200)
}

func TestOrderPrivacyAndSourceReachThePipeline(t *testing.T) {
	f := newFixture(t)
	f.post("/v1/txs?ordered=true", numbered(0, 2, 0)).is(200)
	ordered := *f.options.Load()
	f.answerOn(f.dial("POST /v1/tx?private=true HTTP/1.0\r\nContent-Length: 1\r\n\r\nx")).is(200)
	private := *f.options.Load()
	if !ordered.Ordered || !private.Private || private.Ordered || ordered.Source == 0 || ordered.Source == private.Source {
		t.Errorf("the options were %+v and %+v", ordered, private)
	}
}
