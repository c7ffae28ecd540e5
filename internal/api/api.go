// Package api serves a replica over HTTP: the client API with its status page,
// and the admin port.
//
// Memory stays bounded whatever clients do. A submission takes its room in the
// mempool before its body is read, reads of the ledger share one budget of
// bytes, and whoever holds either must keep up a minimum pace. Only HTTP/1.1 is
// spoken, so that the limit on connections is also a limit on requests.
package api

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/snapshots"
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/pipeline"
	"github.com/mibft/mib/wire"
)

// Backend is the replica behind the API. Its methods are those of pipeline.Replica.
type Backend interface {
	Reserve(size int) (Submission, error)
	Find(ctx context.Context, id block.ID) (pipeline.Position, bool, error)
	Ledger() Ledger
	Stats() pipeline.Stats
	Membership() pipeline.Membership
}

// Submission is reserved room in the mempool. Its methods are those of pipeline.Submission.
type Submission interface {
	Body() []byte
	Truncate(size int)
	Cancel()
	Submit(ctx context.Context, o pipeline.SubmitOptions) ([]block.ID, []pipeline.Position, error)
}

// Ledger is the reading side of ledger.Ledger.
type Ledger interface {
	State() ledger.State
	Changed() <-chan struct{}
	Header(height uint64) (block.Header, block.Certificate, error)
	HeaderOf(index uint64) (block.Header, error)
	IDs(height uint64) ([]block.ID, error)
	Body(height uint64) (*wire.Buffer, error)
	Scan(from uint64, limit int, visit func(index, height uint64, id *block.ID, tx []byte) error) error
	Err() error
}

// Pipeline makes a running replica a Backend.
func Pipeline(r *pipeline.Replica) Backend { return pipelineBackend{r} }

type pipelineBackend struct{ *pipeline.Replica }

func (b pipelineBackend) Ledger() Ledger { return b.Replica.Ledger() }

func (b pipelineBackend) Reserve(size int) (Submission, error) {
	s, err := b.Replica.Reserve(size)
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Config describes what to serve.
type Config struct {
	Replica   *config.Replica
	Backend   Backend
	Admit     Admission          // nil admits everything
	Snapshots *snapshots.Service // nil unless the application has snapshots
	Logger    *slog.Logger
}

// limits are the bounds of one server. docs/api.md lists them.
type limits struct {
	connections      int
	adminConnections int
	followers        int64
	readBytes        int64         // held by all reads of the ledger together
	unsentResults    int64         // results of submissions that their clients have yet to take
	grace            time.Duration // how far a transfer may fall behind minBytesPerSecond
	briefWait        time.Duration // for a block, a certificate or a share of readBytes
	commitWait       time.Duration
	certificateCheck time.Duration
}

func limitsFor(memoryMB int) limits {
	connections := max(4*memoryMB, 256)
	return limits{
		connections:      connections,
		adminConnections: 64,
		followers:        int64(connections / 8),
		readBytes:        max(int64(memoryMB)<<20/8, 16<<20),
		unsentResults:    max(int64(memoryMB)<<10, 2*pipeline.MaxSubmissionTxs),
		grace:            5 * time.Second,
		briefWait:        5 * time.Second,
		commitWait:       2 * time.Minute,
		certificateCheck: certificateCheck,
	}
}

// service holds what the handlers share.
type service struct {
	Config
	ledger        Ledger
	limits        limits
	reads         *budget
	trees         treeCache
	followers     atomic.Int64
	unsentResults atomic.Int64
	lastFailure   atomic.Int64 // Unix time
	refusals      *prometheus.CounterVec
	retired       chan struct{} // closed when no block will come any more
	routes        []string      // of the client API; openapi.json describes exactly these

	reloading    sync.Mutex // held to replace the tokens or the certificate
	tokens       atomic.Pointer[tokenTable]
	certificate  atomic.Pointer[tls.Certificate] // nil without TLS
	reloadFailed atomic.Bool
}

func newService(c Config, l limits) *service {
	s := &service{
		Config:   c,
		ledger:   c.Backend.Ledger(),
		limits:   l,
		reads:    newBudget(l.readBytes),
		refusals: newRefusalCounter(),
		retired:  make(chan struct{}),
	}
	s.tokens.Store(&tokenTable{})
	return s
}

func (s *service) clientHandler() http.Handler {
	mux := http.NewServeMux()
	route := func(method, path string, h handler) {
		mux.Handle(path, s.serve(s.withToken(only(method, h))))
		s.routes = append(s.routes, method+" "+path)
	}
	route(http.MethodPost, "/v1/tx", s.postTx)
	route(http.MethodPost, "/v1/txs", s.postTxs)
	route(http.MethodGet, "/v1/tx/{id}", s.getTx)
	route(http.MethodGet, "/v1/log", s.getLog)
	route(http.MethodGet, "/v1/receipt/{index}", s.getReceipt)
	route(http.MethodGet, "/v1/blocks/{height}", s.getBlock)
	route(http.MethodGet, "/v1/blocks/{height}/body", s.getBody)
	route(http.MethodGet, "/v1/blocks/{height}/ids", s.getIDs)
	route(http.MethodGet, "/v1/generations", s.getGenerations)
	route(http.MethodGet, "/v1/card", s.getCard)
	route(http.MethodGet, "/v1/changes/{change}", s.getChange)
	route(http.MethodPost, "/v1/changes", s.postRecord)
	route(http.MethodGet, "/v1/status", s.getStatus)
	route(http.MethodGet, "/v1/recent", s.getRecent)
	// These hold no data, and the page has to load before it can ask for the token.
	for path, h := range staticFiles() {
		mux.Handle(path, s.serve(only(http.MethodGet, h)))
		s.routes = append(s.routes, "GET "+strings.TrimSuffix(path, "{$}"))
	}
	mux.Handle("/", s.serve(notFound(
		"POST /v1/tx and /v1/txs; GET /v1/tx/{id}, /v1/log, /v1/receipt/{index}, /v1/blocks/{height}, /v1/status, /v1/generations, /v1/changes, /v1/card, /openapi.json and /")))
	// A rebound name gains nothing where it lacks the token or the certificate.
	checkHost := s.Replica.AccessFiles == config.AccessFiles{}
	return s.guard(mux, checkHost)
}

func only(method string, h handler) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		if r.Method != method && (r.Method != http.MethodHead || method != http.MethodGet) {
			w.Header().Set("Allow", method)
			return refuse(http.StatusMethodNotAllowed, "this route takes %s", method)
		}
		return h(w, r)
	}
}

func notFound(routes string) handler {
	return func(http.ResponseWriter, *http.Request) error {
		return refuse(http.StatusNotFound, "no such route; this port has %s", routes)
	}
}
