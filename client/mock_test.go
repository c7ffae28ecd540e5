package client

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"encoding/json"
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
)

const patience = time.Minute

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A mockLog answers the client API from memory, with one block a submission.
type mockLog struct {
	config       *config.Cluster
	secrets      []*keys.Secret
	signers      []int
	certificates []tls.Certificate // by address; nil for plain HTTP

	mu       sync.Mutex
	chain    membership.Chain
	blocks   []*block.Block // from height 1
	length   uint64
	retained uint64   // the first index that is served
	sinces   []uint64 // of every submission that arrived
}

// Dealing is slow under the race detector, so the tests share two sets of keys.
var ours, theirs = dealOnce(1), dealOnce(2)

func dealOnce(seed byte) func() (*keys.Public, []*keys.Secret) {
	return sync.OnceValues(func() (*keys.Public, []*keys.Secret) {
		public, secrets, err := keys.Deal(6, 1, rand.NewChaCha8([32]byte{seed}))
		return must(public, err), secrets
	})
}

func newMockLog(deal func() (*keys.Public, []*keys.Secret)) *mockLog {
	public, secrets := deal()
	c := &config.Cluster{Protocol: must(protocol.Lookup("mib5")), N: 6, F: 1, Keys: public, DuplicateWindow: 400}
	c.Members = make([]config.Member, c.N)
	c.FillDefaults()
	c.ID = c.ComputeID()
	return &mockLog{config: c, secrets: secrets, signers: []int{2, 4}, chain: c.Chain()}
}

// forged returns a log with the same keys that only the given replicas sign.
func (l *mockLog) forged(signers ...int) *mockLog {
	return &mockLog{config: l.config, secrets: l.secrets, signers: signers, chain: l.chain}
}

func (l *mockLog) add(txs ...string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	var body []byte
	for _, tx := range txs {
		body = block.AppendTx(body, []byte(tx))
	}
	l.seal(body)
}

func (l *mockLog) seal(body []byte) {
	b := &block.Block{Body: [][]byte{body}, IDs: block.AppendIDs(nil, body)}
	b.Header = block.Header{Height: uint64(len(l.blocks)) + 1, FirstIndex: l.length, Count: uint32(len(b.IDs)), TxRoot: merkle.Root(b.IDs)}
	b.Header.Accepted.Add(1)
	b.Header.Accepted.Add(l.chain.Latest().N() - 1)
	message := block.SigningMessage(l.config.ID, b.Header.Height, b.Header.Hash())
	for _, signer := range l.signers {
		b.Certificate = append(b.Certificate, block.Signature{Replica: signer, Bytes: [64]byte(ed25519.Sign(l.secrets[signer].Signing, message))})
	}
	l.blocks, l.length = append(l.blocks, b), b.Header.End()
}

// find looks in the duplicate window only.
func (l *mockLog) find(id block.ID) (index, height uint64, ok bool) {
	for _, b := range l.blocks {
		if i := slices.Index(b.IDs, id); i >= 0 && b.Header.FirstIndex+uint64(i+l.config.DuplicateWindow) >= l.length {
			return b.Header.FirstIndex + uint64(i), b.Header.Height, true
		}
	}
	return 0, 0, false
}

func (l *mockLog) count(tx string) (times int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, b := range l.blocks {
		if slices.Contains(b.IDs, block.TxID([]byte(tx))) {
			times++
		}
	}
	return times
}

func (l *mockLog) submissions() []uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.sinces)
}

func answer(w http.ResponseWriter, status int, value any) {
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value)
}

func refuse(w http.ResponseWriter, status int, code string) {
	answer(w, status, types.Error{Error: "refused by the mock", Code: code})
}

func (l *mockLog) handler(replica int) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("POST /v1/txs", l.postTxs)
	mux.HandleFunc("GET /v1/tx/{id}", l.getTx)
	mux.HandleFunc("GET /v1/generations", l.getGenerations)
	mux.HandleFunc("GET /v1/receipt/{index}", l.getReceipt)
	mux.HandleFunc("GET /v1/blocks/{height}", l.getBlock)
	mux.HandleFunc("GET /v1/blocks/{height}/{part}", l.getBlock)
	mux.HandleFunc("GET /v1/status", func(w http.ResponseWriter, _ *http.Request) {
		height := uint64(len(l.blocks))
		answer(w, 200, types.Status{Replica: replica, Cluster: l.config.ID, Height: height, Certified: height, Committed: l.length, Ready: true,
			FirstIndex: l.retained, Features: []string{types.FeatureOrdered, types.FeaturePrivate}})
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		l.mu.Lock()
		defer l.mu.Unlock()
		if number := l.chain.Latest().Number; number > 0 {
			w.Header().Set(types.GenerationHeader, strconv.FormatUint(number, 10))
		}
		mux.ServeHTTP(w, r)
	})
}

func (l *mockLog) postTxs(w http.ResponseWriter, r *http.Request) {
	since := must(strconv.ParseUint(r.URL.Query().Get("since"), 10, 64))
	l.sinces = append(l.sinces, since)
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return
	}
	ids := block.AppendIDs(nil, body)
	if slices.Contains(ids, block.TxID([]byte("forbidden"))) {
		refuse(w, 400, types.CodeNotAdmitted)
		return
	}
	w.Header().Set(types.CommittedHeader, strconv.FormatUint(l.length, 10))
	var fresh, tx []byte
	for i, id := range ids {
		tx, body = block.NextTx(body)
		if _, _, ok := l.find(id); !ok && slices.Index(ids, id) == i {
			fresh = block.AppendTx(fresh, tx)
		}
	}
	if fresh != nil {
		if since+uint64(l.config.DuplicateWindow) < l.length {
			refuse(w, 409, "")
			return
		}
		l.seal(fresh)
	}
	for _, id := range ids {
		index, height, _ := l.find(id)
		_, _ = w.Write(types.AppendPosition(nil, index, height))
	}
}

func (l *mockLog) getTx(w http.ResponseWriter, r *http.Request) {
	var id types.Hash
	must(0, id.UnmarshalText([]byte(r.PathValue("id"))))
	if index, height, ok := l.find(id); ok {
		answer(w, 200, types.Result{ID: id, Index: index, Height: height})
	} else {
		refuse(w, 404, "")
	}
}

func (l *mockLog) receipt(index uint64) types.Receipt {
	b := l.blocks[slices.IndexFunc(l.blocks, func(b *block.Block) bool { return index < b.Header.End() })]
	position := int(index - b.Header.FirstIndex)
	successions, version := types.Successions(l.chain, b.Header.Height, 0)
	return types.Receipt{
		Version: version, Successions: successions, Cluster: l.config.ID, ID: b.IDs[position], Index: index, Height: b.Header.Height,
		Header: types.FromHeader(&b.Header), Certificate: types.FromCertificate(b.Certificate),
		Proof: merkle.Build(b.IDs).AppendProof(nil, position),
	}
}

func (l *mockLog) getReceipt(w http.ResponseWriter, r *http.Request) {
	switch index := must(strconv.ParseUint(r.PathValue("index"), 10, 64)); {
	case index >= l.length:
		refuse(w, 404, types.CodeNotYet)
	case index < l.retained:
		refuse(w, 404, types.CodePruned)
	default:
		answer(w, 200, l.receipt(index))
	}
}

func (l *mockLog) getBlock(w http.ResponseWriter, r *http.Request) {
	height := must(strconv.ParseUint(r.PathValue("height"), 10, 64))
	if height > uint64(len(l.blocks)) {
		refuse(w, 404, types.CodeNotYet)
		return
	}
	switch b := l.blocks[height-1]; r.PathValue("part") {
	case "body":
		_, _ = w.Write(b.Body[0])
	case "ids":
		for _, id := range b.IDs {
			_, _ = w.Write(id[:])
		}
	default:
		answer(w, 200, types.Block{Height: height, Header: types.FromHeader(&b.Header), Certificate: types.FromCertificate(b.Certificate)})
	}
}

// A behaviour stands between the client and a replica's honest handler.
type behaviour func(w http.ResponseWriter, r *http.Request, honest http.Handler)

func everyone(b behaviour) []behaviour { return slices.Repeat([]behaviour{b}, 6) }

// connect serves the log from six replicas, the first ones with the given
// behaviours, and returns a client that starts with replica 0.
func (l *mockLog) connect(t *testing.T, o Options, behaviours ...behaviour) (*Client, context.Context) {
	cluster := *l.config
	cluster.Members = nil
	for replica := range cluster.N {
		honest := l.handler(replica)
		handler := honest
		if replica < len(behaviours) {
			handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { behaviours[replica](w, r, honest) })
		}
		server := httptest.NewUnstartedServer(handler)
		if l.certificates == nil {
			server.Start()
		} else {
			server.TLS = &tls.Config{Certificates: l.certificates[replica : replica+1]}
			server.Config.ErrorLog = log.New(io.Discard, "", 0)
			server.StartTLS()
		}
		t.Cleanup(server.Close)
		cluster.Members = append(cluster.Members, config.Member{API: server.URL})
	}
	c := must(New(&Cluster{&cluster}, o))
	t.Cleanup(c.Close)
	c.startWithReplicaZero()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return c, ctx
}

// startWithReplicaZero also forgets what a survey found out about it.
func (c *Client) startWithReplicaZero() {
	roster := c.view.Load().roster
	roster.mu.Lock()
	defer roster.mu.Unlock()
	roster.preferred = 0
	clear(roster.replicas)
}

func behave(w http.ResponseWriter, r *http.Request, honest http.Handler) { honest.ServeHTTP(w, r) }

func hang(_ http.ResponseWriter, r *http.Request, _ http.Handler) {
	_, _ = io.Copy(io.Discard, r.Body) // until then the server cannot notice the client leave
	<-r.Context().Done()
}

// onSubmit applies a behaviour to submissions only.
func onSubmit(b behaviour) behaviour {
	return func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		if r.Method == http.MethodPost {
			b(w, r, honest)
		} else {
			honest.ServeHTTP(w, r)
		}
	}
}

func numbered(prefix string, count int) (txs []string) {
	for i := range count {
		txs = append(txs, prefix+strconv.Itoa(i))
	}
	return txs
}
