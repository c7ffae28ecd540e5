package bench

import (
	"encoding/json"
	"math"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/lab/load"
)

// fakeReplica lacks block 9 when first asked, and has tx at index 4.
func fakeReplica(t *testing.T, index int, hash byte, tx string) replica {
	var asked atomic.Bool
	mux := http.NewServeMux()
	mux.HandleFunc("/v1/blocks/9", func(w http.ResponseWriter, _ *http.Request) {
		if !asked.Swap(true) {
			w.WriteHeader(http.StatusNotFound)
			_ = json.NewEncoder(w).Encode(types.Error{Code: types.CodeNotYet})
			return
		}
		_ = json.NewEncoder(w).Encode(types.Block{Height: 9, Hash: types.Hash{hash}})
	})
	mux.HandleFunc("/v1/log", func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(types.Entry{Index: 4, Height: 8, Tx: []byte(tx)})
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return replica{index: index, api: load.NewEndpoint(server.URL, "", nil)}
}

func TestLedgerCheckBites(t *testing.T) {
	for _, c := range []struct {
		hash            byte
		tx              string
		height, repeats uint64
		want            string
	}{
		{1, "a", 9, 0, ""},
		{2, "a", 9, 0, "block 9 is"},
		{1, "b", 9, 0, "replica 1 does not hold"},
		{1, "a", 9, 3, "an index that another one has"},
		{1, "a", 10, 0, "did not show block 10"},
	} {
		sample := load.Sample{Tx: []byte("a"), Position: load.Position{Index: 4, Height: 8}}
		err := checkLedgers(t.Context(), []replica{fakeReplica(t, 0, 1, "a"), fakeReplica(t, 1, c.hash, c.tx)},
			&load.Result{MaxHeight: c.height, RepeatedIndexes: c.repeats, Samples: []load.Sample{sample, sample}})
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v gave %v", c, err)
		}
	}
}

func TestBadOptionsAreNamed(t *testing.T) {
	for want, edit := range map[string]func(*Options){
		"--duration 0s":       func(o *Options) { o.Duration = 0 },
		"--warmup -1s":        func(o *Options) { o.Warmup = -time.Second },
		"--tx-size -4":        func(o *Options) { o.TxSize = -4 },
		"--tx-size 1048577":   func(o *Options) { o.TxSize = 1<<20 + 1 },
		"--rate NaN":          func(o *Options) { o.Rate = math.NaN() },
		"--rate -1":           func(o *Options) { o.Rate = -1 },
		"give one of them":    func(o *Options) { o.Rate, o.InFlight = 1, 1 },
		"--batch 1000000":     func(o *Options) { o.Batch = 1e6 },
		"--request-txs 70000": func(o *Options) { o.RequestTxs = 70000 },
		"raise --request-txs": func(o *Options) { o.RequestTxs = 1 },
		"above the limit":     func(o *Options) { o.InFlight = 8e6 },
		"unknown protocol":    func(o *Options) { o.Protocol = "pbft" },
		"n=0 is too few":      func(o *Options) { o.N = 0 },
		"--crash -1":          func(o *Options) { o.Crash = -1 },
		"tolerates f=1":       func(o *Options) { o.Crash, o.Byzantine = 1, 1 },
		"--procs -1":          func(o *Options) { o.Procs = -1 },
	} {
		o := Defaults()
		edit(&o)
		if _, err := Run(t.Context(), o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestEveryBatchGetsAClusterAndALoad(t *testing.T) {
	for _, n := range []int{6, 16, 141} {
		for _, size := range [][2]int{{0, 8}, {0, 1 << 20}, {1, 250}, {5000, 250}, {10000, 250}, {20000, 8}} {
			o := Defaults().withDefaults()
			o.N, o.Batch, o.TxSize = n, size[0], size[1]
			s := setupFor(o, "")
			cluster := config.Cluster{N: n, Overlap: s.Overlap, DuplicateWindow: s.DuplicateWindow, MaxBatchTxs: s.MaxBatchTxs, MaxBatchBytes: s.MaxBatchBytes}
			if err := cluster.CheckParameters(); err != nil || s.MaxBatchTxs < o.Batch || s.MaxBatchBytes < o.Batch*(o.TxSize+4) {
				t.Errorf("n=%d, %v: %+v, %v", n, size, s, err)
			}
			if shape, err := o.loadShape(s.Overlap, n); err != nil || shape.InFlight < (s.Overlap+1)*max(1, o.Batch) {
				t.Errorf("n=%d, %v: %+v, %v", n, size, shape, err)
			}
		}
	}
}

func TestAdminPortMustShareTheHost(t *testing.T) {
	if url := adminURL(config.Member{API: "https://replica.test:7000", Admin: "127.0.0.1:7300"}); url != "" {
		t.Errorf("a remote replica's loopback became %s", url)
	}
	if url := adminURL(config.Member{API: "http://[::1]:7000", Admin: "[::1]:7300"}); url != "http://[::1]:7300" {
		t.Errorf("got %q", url)
	}
}
