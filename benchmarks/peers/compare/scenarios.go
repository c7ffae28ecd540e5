package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/mibft/mib/benchmarks/internal/floor"
	"github.com/mibft/mib/benchmarks/peers/internal/comet"
	"github.com/mibft/mib/benchmarks/peers/internal/smart"
	"github.com/mibft/mib/benchmarks/peers/internal/wan"
	"github.com/mibft/mib/internal/lab/bench"
)

// The loads, in transactions a second, at which latency is compared.
const latencyRate, busyRate = 2000, 40_000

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

// SmartBFT's settings for the most throughput, for the least latency, and for
// long links, where a batch takes three crossings and the next has to wait for it.
var (
	smartPeak  = smart.Settings{BatchTxs: 4000, PoolTxs: 16000, Interval: 20 * time.Millisecond}
	smartQuick = smart.Settings{BatchTxs: 4000, PoolTxs: 16000, Interval: 2 * time.Millisecond}
	smartWAN   = smart.Settings{BatchTxs: wanInFlight / 2, PoolTxs: 2 * wanInFlight, Interval: 20 * time.Millisecond}
)

const (
	// wanInFlight is the transactions that every system is offered at once on the long links.
	wanInFlight = 50_000
	// A run there has this many times the usual warm-up and duration, to show a timeout and what follows.
	wanWarmups, wanDurations = 2, 3
)

// scenarios are all that the rows draw on.
var scenarios = slices.Concat([]scenario{
	{"floor", &floorSystem, "bare libraries", measureFloor},
	mibScenario("mib", mibRun{}),
	mibScenario("mib-crash", mibRun{crashed: 1}),
	mibScenario("mib-split-votes", mibRun{byzantine: 1}),
	mibScenario("mib-short-queue", mibRun{inFlight: 3500, requestTxs: 3500}),
	mibScenario("mib-one-entry", mibRun{entries: 1}),
	mibScenario("mib-2000", mibRun{rate: latencyRate}),
	mibScenario("mib-40000", mibRun{rate: busyRate}),
	mibScenario("mib-n16", mibRun{n: 16}).longer(3, 2), // a run has to outlast its latency
	mibScenario("mib-n16-2000", mibRun{n: 16, rate: latencyRate}),
	mibScenario("mib-n31", mibRun{n: 31}).longer(13, 6),
	smartAtPeak("smartbft", replicas),
	smartAtPeak("smartbft-n4", 4),
	smartAtPeak("smartbft-n16", 16),
	smartAtPeak("smartbft-n31", 31).longer(2, 2),
	peerScenario("smartbft-2000", peerRun{Smart: &smartQuick, Rate: latencyRate, RequestTxs: 250}),
	peerScenario("smartbft-40000", peerRun{Smart: &smartQuick, Rate: busyRate, RequestTxs: 250}),
	peerScenario("smartbft-n16-2000", peerRun{Smart: &smartQuick, N: 16, Rate: latencyRate, RequestTxs: 250}),
	peerScenario("cometbft-noop", peerRun{Comet: &cometNoop, InFlight: 5000, RequestTxs: 250}),
	peerScenario("cometbft-kv", peerRun{Comet: &cometKV, InFlight: 700, RequestTxs: 50}),
	peerScenario("cometbft-kv-2000", peerRun{Comet: &cometKV, Rate: latencyRate, RequestTxs: 250}),
	peerScenario("cometbft-kv-quick-2000", peerRun{Comet: &cometKVQuick, Rate: latencyRate, RequestTxs: 250}),
}, onLongLinks("wan", wan.None), onLongLinks("wan-crash", wan.Crash), onLongLinks("wan-slow", wan.Slow))

func smartAtPeak(name string, n int) scenario {
	return peerScenario(name, peerRun{Smart: &smartPeak, N: n, InFlight: 12000, RequestTxs: 1000})
}

func onLongLinks(row string, fault wan.Fault) []scenario {
	const atEach = wanInFlight / (replicas - 1) // the victim has no clients
	all := []scenario{
		mibScenario("mib-"+row, mibRun{fault: fault, inFlight: atEach}),
		peerScenario("smartbft-"+row, peerRun{Smart: &smartWAN, Fault: fault, InFlight: wanInFlight, RequestTxs: 1000}),
		peerScenario("cometbft-"+row, peerRun{Comet: &cometNoop, Fault: fault, InFlight: atEach, RequestTxs: 250}),
	}
	for i := range all {
		all[i] = all[i].longer(wanWarmups, wanDurations)
	}
	return all
}

// longer multiplies a scenario's warm-up and duration.
func (c scenario) longer(warmups, durations int) scenario {
	run := c.run
	c.about += fmt.Sprintf("; %d× the warm-up and %d× the time", warmups, durations)
	c.run = func(ctx context.Context, s settings, dir string) (sample, error) {
		s.warmup, s.duration = s.warmup*time.Duration(warmups), s.duration*time.Duration(durations)
		return run(ctx, s, dir)
	}
	return c
}

// describe words what any system's scenario may vary.
func describe(n int, rate float64, fault wan.Fault) string {
	text := fmt.Sprint("n=", n)
	if rate > 0 {
		text += fmt.Sprintf(", at %.0f tx/s", rate)
	}
	if fault != "" {
		text += fmt.Sprintf(", %v round trips, fault: %s", wan.RoundTrip, fault)
	}
	return text
}

func measureFloor(_ context.Context, _ settings, dir string) (sample, error) {
	costs, err := floor.Measure(dir, floor.UsualEpochs)
	return sample{TxPerSec: costs.TxPerSec()}, err
}

// mibRun is how a measurement of MiB differs from a plain mib bench.
type mibRun struct {
	n, inFlight, entries int
	requestTxs           int
	rate                 float64
	crashed, byzantine   int
	fault                wan.Fault // empty on plain loopback
}

func mibScenario(name string, run mibRun) scenario {
	run.n = cmp.Or(run.n, replicas)
	c := scenario{name, &mibSystem, describe(run.n, run.rate, run.fault), run.measure}
	if run.inFlight > 0 {
		c.about += fmt.Sprintf(", %d in flight at each replica", run.inFlight)
	}
	if run.requestTxs > 0 {
		c.about += fmt.Sprintf(", %d a request", run.requestTxs)
	}
	if run.entries > 0 {
		c.about += fmt.Sprintf(", all clients on %d", run.entries)
	}
	if run.crashed > 0 {
		c.about += ", one replica crashed"
	}
	if run.byzantine > 0 {
		c.about += ", one replica splits its votes"
	}
	return c
}

func (m mibRun) measure(ctx context.Context, s settings, dir string) (sample, error) {
	o := bench.Defaults()
	o.Protocol, o.N, o.TxSize, o.Batch = "mib5", m.n, txSize, s.batch
	o.Binary, o.Dir, o.Warmup, o.Duration = s.mib, dir, s.warmup, s.duration
	o.Rate, o.InFlight, o.Crash, o.Byzantine = m.rate, m.inFlight, m.crashed, m.byzantine
	o.Entries, o.RequestTxs = m.entries, m.requestTxs
	t := newTrial(m.fault, s.warmup, s.duration)
	if t != nil {
		o.Prepare, o.Targets = t.network.Reroute, t.begin
		defer func() { _ = t.network.Close() }() // nothing is lost with a relay
	}
	r, err := bench.Run(ctx, o)
	switch {
	case err != nil:
		return sample{}, err
	case !r.LedgersAgree:
		return sample{}, fmt.Errorf("the ledgers failed their check: %s", r.Disagreement)
	case r.Unanswered > 0:
		return sample{}, fmt.Errorf("%d transactions were never committed", r.Unanswered)
	}
	return sample{TxPerSec: r.TxPerSec, P50MS: r.LatencyP50MS, P99MS: r.LatencyP99MS, EachSecond: t.timeline()}, nil
}

func peerScenario(name string, run peerRun) scenario {
	run.GCPercent, run.N = 200, cmp.Or(run.N, replicas)
	c := scenario{name: name, about: describe(run.N, run.Rate, run.Fault), run: run.spawn}
	if run.Comet != nil {
		c.system, c.about = &cometSystem, c.about+", "+run.Comet.String()
	} else {
		c.system, c.about = &smartSystem, c.about+fmt.Sprintf(", batches of %d or every %v", run.Smart.BatchTxs, run.Smart.Interval)
	}
	return c
}
