package sim

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

func experiment(name string, n int) Experiment {
	spec, _ := protocol.Lookup(name)
	return Experiment{Protocol: spec, N: n, Profile: LAN(), AlwaysShards: true, Batch: 5000, Depth: 2, Blocks: 16}
}

func measure(t *testing.T, e Experiment) Measurement {
	t.Helper()
	m, err := Measure(e)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if math.Abs(got-want) > tolerance*want {
		t.Errorf("%s is %.4g, want %.4g within %.0f %%", what, got, want, 100*tolerance)
	}
}

func TestBandwidthBoundsThroughput(t *testing.T) {
	e := experiment("mib5", 6)
	// For its own batch a replica sends 5 shards, and 4 for each other
	// replica's. A shard is a quarter of a batch.
	perTx := float64(5+5*4) / 4 * 254 / 6
	m := measure(t, e)
	near(t, "throughput", m.TxPerSecond, e.Profile.Bandwidth/perTx, 0.15)
	_, bytes := m.Traffic.Total()
	near(t, "bytes a transaction", float64(bytes)/6/m.Txs, perTx, 0.1)
}

func TestWholeProposalsReachEachPeerOnce(t *testing.T) {
	e := experiment("mib5", 6)
	e.AlwaysShards = false
	m := measure(t, e)
	_, bytes := m.Traffic.Total()
	near(t, "bytes a transaction", float64(bytes)/6/m.Txs, 5.0*254/6, 0.05)
}

func TestCoresBoundThroughput(t *testing.T) {
	e := experiment("mib5", 6)
	e.Costs = Costs{StoreTx: 10_000, HashedByte: 10_000.0 / 254}
	e.SharedCores = true
	m := measure(t, e)
	near(t, "throughput on shared cores", m.TxPerSecond, 2/(6*20e-6), 0.15)
	near(t, "their use", m.CPU, 1, 0.1)
	e.SharedCores, e.Cores = false, 1
	near(t, "throughput on a core each", measure(t, e).TxPerSecond, 1/20e-6, 0.15)
}

func TestClientsTakeTheirPartOfSharedCores(t *testing.T) {
	e := experiment("mib5", 6)
	e.Costs = Costs{StoreTx: 5000, Overheads: Overheads{Slowdown: 2, ClientTx: 30_000, Request: 1e6}}
	e.Requests, e.SharedCores = 50, true
	// A transaction takes 10 µs in each replica, 30 in its client, and 10 at each end of its request.
	m := measure(t, e)
	near(t, "throughput", m.TxPerSecond, 2/110e-6, 0.15)
	near(t, "the replicas' share", m.Work.Replicas().Seconds()/m.Work.Total().Seconds(), 70.0/110, 0.1)
	e.SharedCores = false
	if w := measure(t, e).Work; w.Total() != w.Replicas() {
		t.Errorf("clients on machines of their own took %+v", w)
	}
}

func TestSyncsAndBurstsAreChargedByTheirNumber(t *testing.T) {
	const n, step = 6, time.Second
	e := experiment("mib5", n)
	e.Profile, e.Batch, e.InFlight, e.Costs.Overheads = Lockstep(step), 1, 1, Overheads{Sync: 1000}
	m := measure(t, e)
	if each := m.Work.Syncs / time.Microsecond / time.Duration(n*m.Blocks); each < 3 || m.Work.Total() != m.Work.Syncs {
		t.Errorf("%d syncs an epoch in %+v, want at least those of the proposal, the votes and the block, and nothing else", each, m.Work)
	}
	e.Costs.Overheads = Overheads{Burst: 1000}
	m = measure(t, e)
	messages, _ := m.Traffic.Total()
	if bursts := uint64(m.Work.Bursts / time.Microsecond); bursts < uint64(4*n*(n-1)*m.Blocks) || bursts >= messages {
		t.Errorf("%d bursts for %d messages in %d blocks, want one for each link and step, shared by its messages", bursts, messages, m.Blocks)
	}
}

func TestLinksOfTheirOwnBoundThroughput(t *testing.T) {
	e := experiment("mib5", 6)
	whole := measure(t, e).TxPerSecond
	e.PairBandwidth, e.Profile.Bandwidth = e.Profile.Bandwidth/5/2, 0
	near(t, "throughput on five links of a tenth each", measure(t, e).TxPerSecond, whole/2, 0.15)
}

func TestScaledBatchesMeasureLikeFullOnes(t *testing.T) {
	e := experiment("mib5", 6)
	e.Batch, e.Profile, e.Costs = 200, WAN(), Costs{NetworkByte: 2, CodedByte: 1, CommitTx: 500, OpenCapsule: 100_000}
	e.Warmup = 20 // the first large tickets are taken for shared ones
	scaled := measure(t, e)
	e.SimulatedTxs = e.Batch
	full := measure(t, e)
	near(t, "throughput", scaled.TxPerSecond, full.TxPerSecond, 0.1)
	perShard := func(m Measurement) float64 {
		return float64(m.Traffic[wire.KindInit].Bytes) / float64(m.Traffic[wire.KindInit].Messages)
	}
	near(t, "a shard's size", perShard(scaled), perShard(full), 0.02)
}

func TestLatencyIsFourStepsWithoutCosts(t *testing.T) {
	e := experiment("mib5", 6)
	e.Profile, e.Batch, e.InFlight = Lockstep(10*time.Millisecond), 1, 1
	if m := measure(t, e); m.LatencyP99 != 40*time.Millisecond || m.OneStepRatio != 1 {
		t.Errorf("got %+v, want two steps to broadcast, one to vote and one to decrypt", m)
	}
}

func TestMeasureWithFaultyReplicas(t *testing.T) {
	e := experiment("mib5", 6)
	e.Crashed = 1
	if m := measure(t, e); m.Txs != 16*5*5000 {
		t.Errorf("%v transactions, want five full batches a block", m.Txs)
	}
	e.Crashed, e.Byzantine = 0, 1
	if m := measure(t, e); m.Txs == 0 || m.Traffic[wire.KindBVal].Messages == 0 {
		t.Errorf("the liar had no effect, or stopped the cluster: %+v", m)
	}
	e.Crashed = 1
	if _, err := Measure(e); err == nil || !strings.Contains(err.Error(), "f=1") {
		t.Errorf("two faulty replicas gave %v", err)
	}
}
