package sim

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
)

// Experiment is a closed-loop load on a model of CPU and bandwidth. Every
// replica has clients of its own. A zero field takes the default beside it.
type Experiment struct {
	Seed     uint64
	Protocol protocol.Spec
	N, F     int // F: the most that N allows
	Profile  Profile
	// PairBandwidth limits each link by itself, as a relay does, in bytes a second. 0 for no limit.
	PairBandwidth float64

	Overlap int // 4
	Depth   int // epochs that a replica starts at once; Overlap

	AlwaysShards bool // the paper's broadcasts, with no proposal sent whole

	Batch    int // transactions in a proposal
	TxBytes  int // 250
	Requests int // that carry a batch; 1
	// InFlight is the batches that each replica's clients keep submitted: Depth+1,
	// which saturates. Use 1 to measure latency.
	InFlight int
	// SimulatedTxs stand for a batch; bytes and time are charged for all of it. 8.
	SimulatedTxs int

	Costs       Costs
	Cores       int  // 2
	SharedCores bool // all replicas and their clients have Cores together, as on one machine

	Crashed   int    // replicas that never start
	Byzantine int    // replicas that misbehave
	Misbehave string // how; split-votes

	Warmup int // blocks before the measurement; 2·Depth+2
	Blocks int // measured; 4·Depth. Overlapping epochs end in bursts, so use a multiple of Depth.
}

// Measurement is the outcome of an Experiment. It is SIMULATED.
type Measurement struct {
	TxPerSecond float64
	// From a batch's submission to its answer.
	LatencyMean, LatencyP50, LatencyP99 time.Duration

	Elapsed time.Duration // all that follows is of this time
	Blocks  int
	Txs     float64
	Traffic Traffic // of all correct replicas
	Stages  [core.StageCount]Span
	Work    Work
	CPU     float64 // the share of all cores' time that was used

	OneStepRatio float64 // over the whole run
}

// A measurement that takes more simulated time than this has hung.
const measurePatience = 100 * time.Hour

// Clients on a busy machine start within this time. Started at once, they would
// stay in step and share every epoch, which real ones do not.
const clientSpread = 20 * time.Millisecond

// Measure runs an experiment, with the checks of agreement and exactly-once on.
func Measure(e Experiment) (Measurement, error) { return measureWith(e, (*meter).play) }

func measureWith(e Experiment, play func(*meter)) (Measurement, error) {
	s, err := e.scenario()
	if err != nil {
		return Measurement{}, err
	}
	w, err := newWorld(s)
	if err != nil {
		return Measurement{}, err
	}
	m := &meter{w: w, e: &e, machine: newMeteredMachine(w, &e)}
	w.machine, w.wiretap, w.clients.trusting = m.machine, nil, true
	for _, r := range w.replicas {
		r.suite = pricedSuite{r.suite, m.machine}
	}
	report, err := w.run(func() {
		m.tellRoundTrips()
		play(m)
	})
	m.result.OneStepRatio = float64(report.OneStepDecisions) / float64(max(1, report.OneStepDecisions+report.BackupDecisions))
	return m.result, err
}

// scenario also fills in the defaults.
func (e *Experiment) scenario() (s Scenario, err error) {
	e.Overlap, e.TxBytes, e.Cores = cmp.Or(e.Overlap, 4), cmp.Or(e.TxBytes, 250), cmp.Or(e.Cores, 2)
	e.Depth, e.SimulatedTxs = cmp.Or(e.Depth, e.Overlap), min(e.Batch, cmp.Or(e.SimulatedTxs, 8))
	e.InFlight, e.Warmup, e.Blocks = cmp.Or(e.InFlight, e.Depth+1), cmp.Or(e.Warmup, 2*e.Depth+2), cmp.Or(e.Blocks, 4*e.Depth)
	e.Requests = cmp.Or(e.Requests, 1)
	if e.Protocol.Name == "" || len(e.Profile.RoundTrips) == 0 {
		return s, errors.New("an experiment needs a protocol and a profile")
	}
	if e.F, err = e.Protocol.Faults(e.N, e.F); err != nil {
		return s, err
	}
	switch {
	case min(e.Depth, e.SimulatedTxs, e.InFlight, e.Warmup, e.Blocks, e.Cores, e.Requests) < 1 || e.Depth > e.Overlap:
		return s, errors.New("an experiment's batch, counts and cores must be positive, and its depth at most its overlap")
	case e.TxBytes < 8 || e.TxBytes > block.MaxTxSize:
		return s, fmt.Errorf("transactions of %d bytes are out of range: choose 8 to %d", e.TxBytes, block.MaxTxSize)
	case min(e.Crashed, e.Byzantine) < 0 || e.Crashed+e.Byzantine > e.F:
		return s, fmt.Errorf("%d crashed and %d Byzantine replicas are impossible with f=%d", e.Crashed, e.Byzantine, e.F)
	}
	batch := mempool.Limit{Txs: e.SimulatedTxs, Bytes: e.SimulatedTxs * (block.LengthSize + e.TxBytes)}
	s = Scenario{Seed: e.Seed, Depth: e.Depth, FetchBytes: 1 << 20, Profile: e.Profile, Params: core.Params{
		Protocol: e.Protocol, N: e.N, F: e.F, Overlap: e.Overlap, MaxBatch: batch, DuplicateWindow: 2 * e.Overlap * e.N * batch.Txs,
	}}
	if e.AlwaysShards {
		s.AlwaysShards = protocol.Everyone(e.N)
	}
	for i := range e.Crashed + e.Byzantine {
		mode := Stopped
		if i >= e.Crashed {
			mode = cmp.Or(e.Misbehave, "split-votes")
		}
		s.Adversaries = append(s.Adversaries, Adversary{Replica: e.N - 1 - i, Modes: []string{mode}})
	}
	return s, nil
}

// meter loads a world and takes its measure.
type meter struct {
	w         *world
	e         *Experiment
	machine   *meteredMachine
	latencies []time.Duration
	result    Measurement
}

// tellRoundTrips does what the pipeline does, which leaves out the f farthest peers.
func (m *meter) tellRoundTrips() {
	w := m.w
	for _, r := range w.replicas {
		var trips []time.Duration
		for _, peer := range w.replicas {
			if peer != r && peer.core != nil {
				trips = append(trips, 2*w.Profile.oneWay(r.id, peer.id))
			}
		}
		if slices.Sort(trips); r.core != nil && len(trips) > w.F {
			r.core.SetRoundTrip(trips[len(trips)-1-w.F])
		}
	}
}

func (m *meter) play() {
	w := m.w
	w.runUntil(time.Second, func() bool { return false }) // the replicas connect
	var spread time.Duration
	if m.e.SharedCores {
		spread = clientSpread
	}
	for _, r := range w.replicas {
		for i := 0; i < m.e.InFlight && r.core != nil; i++ {
			w.after(w.upTo(spread), func() { m.load(r) })
		}
	}
	m.reach(m.e.Warmup)
	began, txs := w.now, w.log.length()
	m.latencies, m.machine.used, w.report.Traffic, w.report.Stages = nil, Work{}, Traffic{}, [core.StageCount]Span{}
	m.reach(m.e.Warmup + m.e.Blocks)
	m.conclude(m.e.Blocks, w.log.length()-txs, w.now-began)
}

// conclude fills in the result.
func (m *meter) conclude(blocks int, txs uint64, elapsed time.Duration) {
	r := &m.result
	r.Elapsed, r.Blocks, r.Traffic, r.Stages = max(elapsed, 1), blocks, m.w.report.Traffic, m.w.report.Stages
	r.Txs = float64(txs) * m.machine.scale
	r.TxPerSecond = r.Txs / r.Elapsed.Seconds()
	cores := m.e.Cores
	if !m.e.SharedCores {
		cores *= m.w.N
	}
	r.Work = m.machine.used
	r.CPU = r.Work.Total().Seconds() / r.Elapsed.Seconds() / float64(cores)
	var all Span
	for _, latency := range m.latencies {
		all.add(latency)
	}
	if slices.Sort(m.latencies); all.Count > 0 {
		r.LatencyMean, r.LatencyP50, r.LatencyP99 = all.Mean(), m.latencies[all.Count/2], m.latencies[all.Count*99/100]
	}
}

func (m *meter) reach(height int) {
	w := m.w
	if !w.runUntil(measurePatience, func() bool { return w.log.height() >= uint64(height) }) {
		w.fail("liveness", "the loaded cluster stops at height %d%s", w.log.height(), w.describe())
	}
}

// load submits a batch, and the next when that is answered.
func (m *meter) load(r *replica) {
	w, began := m.w, m.w.now
	m.machine.ingest(r, m.e.Requests, m.e.Batch, func() {
		w.clients.start(Request{To: protocol.Only(r.id), Txs: m.e.SimulatedTxs, TxBytes: m.e.TxBytes}, func() {
			m.machine.answer(r, m.e.Requests, func() {
				m.latencies = append(m.latencies, w.now-began)
				m.load(r)
			})
		})
	})
}
