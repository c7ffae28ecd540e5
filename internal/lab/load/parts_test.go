package load

import (
	"bytes"
	"compress/flate"
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/ledger/block"
)

func TestSourceIsDistinctAndIncompressible(t *testing.T) {
	for _, size := range []int{MinTxSize, 9, 15, 16, 250} {
		source := Source{Seed: 1<<64 - 500, TxSize: size}
		batch := source.AppendBatch(nil, 7, 1000)
		if count, err := block.CountTxs(batch, 1000); count != 1000 || err != nil {
			t.Fatalf("size %d: %d transactions, %v", size, count, err)
		}
		var all []byte
		seen := map[string]bool{}
		for number := uint64(7); len(batch) > 0; number++ {
			var tx []byte
			tx, batch = block.NextTx(batch)
			if len(tx) != size || seen[string(tx)] || !bytes.Equal(tx, source.Tx(number)) {
				t.Fatalf("size %d: transaction %d is %x", size, number, tx)
			}
			seen[string(tx)], all = true, append(all, tx...)
		}
		var packed bytes.Buffer
		packer, _ := flate.NewWriter(&packed, flate.DefaultCompression)
		if _, err := packer.Write(all); errors.Join(err, packer.Close()) != nil || packed.Len() < len(all) {
			t.Errorf("size %d: %d bytes pack into %d", size, len(all), packed.Len())
		}
	}
}

func TestHistogramMatchesSorting(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var h Histogram
	values := []time.Duration{0, 1<<63 - 1}
	for len(values) < 1000 {
		values = append(values, time.Duration(random.Int64()>>random.IntN(63)))
	}
	for _, value := range values {
		h.Add(value, 2)
	}
	slices.Sort(values)
	for i, want := range values {
		near(t, "a quantile", float64(h.Quantile((float64(i)+0.5)/1000)), float64(want), 0.004)
	}
}

func TestEndpointSortsAnswers(t *testing.T) {
	two := string(types.AppendPosition(types.AppendPosition(nil, 5, 2), 6, 3))
	for _, c := range []struct {
		status     int
		body, want string
	}{
		{200, two, "ok"}, {200, two[:31], "fatal"}, {200, two + "x", "fatal"},
		{429, `{"error":"full"}`, "busy"}, {503, "", "retry"}, {401, "\x1b[2J", "fatal"},
	} {
		server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Authorization") != "Bearer secret" || r.Header.Get("Accept") != types.PositionsMediaType {
				t.Errorf("headers %v", r.Header)
			}
			w.WriteHeader(c.status)
			_, _ = io.WriteString(w, c.body)
		}))
		positions := make([]Position, 2)
		endpoint := NewEndpoint(server.URL, "secret", server.Client().Transport.(*http.Transport).TLSClientConfig)
		err := endpoint.Submit(t.Context(), Source{TxSize: 8}.AppendBatch(nil, 0, 2), positions)
		server.Close()

		got := "fatal"
		if retry, ok := errors.AsType[*RetryError](err); ok {
			got = map[bool]string{true: "busy", false: "retry"}[retry.Busy]
		} else if err == nil && slices.Equal(positions, []Position{{5, 2}, {6, 3}}) {
			got = "ok"
		}
		if got != c.want || err != nil && bytes.ContainsRune([]byte(err.Error()), 0x1b) {
			t.Errorf("%d %q gave %s (%q), want %s", c.status, c.body, got, err, c.want)
		}
	}
}

func BenchmarkSource(b *testing.B) {
	var batch []byte
	for b.Loop() {
		batch = Source{TxSize: 250}.AppendBatch(batch[:0], 0, 1000)
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N)/1000, "ns/tx")
}
