package benchmarks

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/mibft/mib/internal/api"
	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/pipeline"
)

// ingestSink stands for the stages after ingest. It validates and hashes a
// submission as the pipeline does, and answers at once. It serves one client.
type ingestSink struct {
	api.Backend
	busy      bool
	body      []byte
	ids       []block.ID
	positions []pipeline.Position
}

func (s *ingestSink) Ledger() api.Ledger { return emptyLedger{} }
func (s *ingestSink) Membership() pipeline.Membership {
	return pipeline.Membership{Chain: oneGeneration}
}
func (s *ingestSink) Body() []byte      { return s.body }
func (s *ingestSink) Truncate(size int) { s.body = s.body[:size] }
func (s *ingestSink) Cancel()           {}

type emptyLedger struct{ api.Ledger }

func (emptyLedger) State() ledger.State { return ledger.State{} }

var oneGeneration = membership.NewChain(&membership.Generation{})

func (s *ingestSink) Reserve(size int) (api.Submission, error) {
	if s.busy {
		return nil, pipeline.ErrBusy
	}
	s.Truncate(size)
	return s, nil
}

func (s *ingestSink) Submit(context.Context, pipeline.SubmitOptions) ([]block.ID, []pipeline.Position, error) {
	if _, err := block.CountTxs(s.body, pipeline.MaxSubmissionTxs); err != nil {
		return nil, nil, err
	}
	s.ids, s.positions = block.AppendIDs(s.ids[:0], s.body), s.positions[:0]
	for i := range s.ids {
		s.positions = append(s.positions, pipeline.Position{Index: 1e7 + uint64(i), Height: 1e4})
	}
	return s.ids, s.positions, nil
}

// BenchmarkIngest posts batches of 250-byte transactions over loopback. Time and
// allocations cover both ends. "bare" is the baseline: net/http alone, reading the same body.
func BenchmarkIngest(b *testing.B) {
	const count = 1000
	var batch []byte
	for range count {
		batch = block.AppendTx(batch, make([]byte, 250))
	}
	post := func(b *testing.B, url, accept string, status int) {
		b.ReportAllocs()
		b.SetBytes(int64(len(batch)))
		for b.Loop() {
			postIngestBatch(b, url, accept, batch, status)
		}
		b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*count), "ns/tx")
	}
	b.Run("bare", func(b *testing.B) {
		body := make([]byte, len(batch))
		server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { _, _ = io.ReadFull(r.Body, body) }))
		defer server.Close()
		post(b, server.URL, "", http.StatusOK)
	})
	b.Run("binary", func(b *testing.B) { post(b, startIngest(b, false), types.PositionsMediaType, http.StatusOK) })
	b.Run("json", func(b *testing.B) { post(b, startIngest(b, false), "", http.StatusOK) })
	b.Run("refused", func(b *testing.B) { post(b, startIngest(b, true), "", http.StatusTooManyRequests) })
}

func startIngest(b *testing.B, busy bool) (url string) {
	server, err := api.Start(api.Config{
		Backend: &ingestSink{busy: busy, body: make([]byte, pipeline.MaxSubmissionBytes)},
		Replica: &config.Replica{
			Cluster:   &config.Cluster{Members: make([]config.Member, 1)},
			APIListen: "127.0.0.1:0", AdminListen: "127.0.0.1:0", MemoryMB: config.DefaultMemoryMB,
		},
	})
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(server.Close)
	return server.URL() + "/v1/txs"
}

func postIngestBatch(b *testing.B, url, accept string, batch []byte, status int) {
	request, err := http.NewRequest(http.MethodPost, url, bytes.NewReader(batch))
	if err != nil {
		b.Fatal(err)
	}
	request.Header.Set("Accept", accept)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		b.Fatal(err)
	}
	_, err = io.Copy(io.Discard, response.Body)
	if err := errors.Join(err, response.Body.Close()); err != nil || response.StatusCode != status {
		b.Fatal(response.Status, err)
	}
}
