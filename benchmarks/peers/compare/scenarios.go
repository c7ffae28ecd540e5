package main

import (
	"context"
	"fmt"
	"time"

	"github.com/mibft/mib/benchmarks/internal/floor"
	"github.com/mibft/mib/benchmarks/peers/internal/comet"
	"github.com/mibft/mib/benchmarks/peers/internal/smart"
	"github.com/mibft/mib/internal/lab/bench"
)

// latencyRate is the load, in transactions a second, at which latency is compared.
const latencyRate = 2000

type system struct{ name, does, leavesOut string }

var (
	floorSystem = system{"Floor",
		"QUIC, Pebble, BLAKE3 and AES-GCM on the bytes that mib5 moves; computed from CPU time",
		"agreement, threshold cryptography, coding, client API, load generator"}
	mibSystem = system{"MiB",
		"HTTP API, BLAKE3 ID, duplicate check, threshold encryption, erasure coding, Merkle proofs, QUIC, synced journal, synced ledger, signed blocks; a process per replica",
		"application"}
	smartSystem = system{"SmartBFT v1.0.1",
		"request pool at the leader, SHA-256 of the batch, TLS, Ed25519, synced WAL; all nodes in one process",
		"ledger, client API, transaction hash, requests to followers, leader rotation, catch-up transfer"}
	cometSystem = system{"CometBFT v0.40.0",
		"mempool, SHA-256 ID, Merkle trees, encrypted TCP, Ed25519, synced WAL, block and state stores; all nodes in one process",
		"client API, transaction index, recheck, stored results, application storage on disk"}
)

type scenario struct {
	name   string
	system *system
	about  string
	run    func(ctx context.Context, s settings, dir string) (sample, error)
}

// CometBFT's settings for the most throughput and for the least latency.
var (
	cometNoop    = comet.Settings{BlockBytes: 4 << 20, Flush: time.Millisecond, Poll: 10 * time.Millisecond}
	cometKV      = comet.Settings{KeyValue: true, Gossip: true, BlockBytes: 2 << 20, Pause: 100 * time.Millisecond, Flush: 50 * time.Millisecond, Poll: 50 * time.Millisecond}
	cometKVQuick = comet.Settings{KeyValue: true, Gossip: true, BlockBytes: 2 << 20, Pause: 20 * time.Millisecond, Flush: 5 * time.Millisecond, Poll: 5 * time.Millisecond}
)

// scenarios alternate between the systems.
var scenarios = []scenario{
	{"floor", &floorSystem, "bare libraries", measureFloor},
	mibScenario("mib", "failure-free", func(*bench.Options) {}),
	peerScenario("smartbft", peerRun{Smart: &smart.Settings{BatchTxs: 4000, PoolTxs: 16000, Interval: 20 * time.Millisecond}, InFlight: 12000, RequestTxs: 1000}),
	mibScenario("mib-crash", "one replica crashed", func(o *bench.Options) { o.Crash = 1 }),
	peerScenario("cometbft-noop", peerRun{Comet: &cometNoop, InFlight: 5000, RequestTxs: 250}),
	mibScenario("mib-split-votes", "one replica splits its votes", func(o *bench.Options) { o.Byzantine = 1 }),
	peerScenario("cometbft-kv", peerRun{Comet: &cometKV, InFlight: 700, RequestTxs: 50}),
	peerScenario("cometbft-kv-2000", peerRun{Comet: &cometKV, Rate: latencyRate, RequestTxs: 250}),
	mibScenario("mib-2000", "failure-free, at 2000 tx/s", func(o *bench.Options) { o.Rate = latencyRate }),
	peerScenario("cometbft-kv-quick-2000", peerRun{Comet: &cometKVQuick, Rate: latencyRate, RequestTxs: 250}),
}

func measureFloor(_ context.Context, _ settings, dir string) (sample, error) {
	costs, err := floor.Measure(dir, floor.UsualEpochs)
	return sample{TxPerSec: costs.TxPerSec()}, err
}

func mibScenario(name, about string, edit func(*bench.Options)) scenario {
	return scenario{name, &mibSystem, about, func(ctx context.Context, s settings, dir string) (sample, error) {
		o := bench.Defaults()
		o.Protocol, o.N, o.TxSize, o.Batch = "mib5", replicas, txSize, s.batch
		o.Binary, o.Dir, o.Warmup, o.Duration = s.mib, dir, s.warmup, s.duration
		edit(&o)
		r, err := bench.Run(ctx, o)
		switch {
		case err != nil:
			return sample{}, err
		case !r.LedgersAgree:
			return sample{}, fmt.Errorf("the ledgers failed their check: %s", r.Disagreement)
		case r.Unanswered > 0:
			return sample{}, fmt.Errorf("%d transactions were never committed", r.Unanswered)
		}
		return sample{TxPerSec: r.TxPerSec, P50MS: r.LatencyP50MS, P99MS: r.LatencyP99MS}, nil
	}}
}

func peerScenario(name string, run peerRun) scenario {
	run.GCPercent = 200
	c := scenario{name: name, run: run.spawn}
	if run.Comet != nil {
		c.system, c.about = &cometSystem, run.Comet.String()
	} else {
		c.system, c.about = &smartSystem, fmt.Sprintf("batches of %d", run.Smart.BatchTxs)
	}
	if run.Rate > 0 {
		c.about += fmt.Sprintf(", at %.0f tx/s", run.Rate)
	}
	return c
}
