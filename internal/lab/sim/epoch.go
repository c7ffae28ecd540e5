package sim

import (
	"slices"
	"time"

	"github.com/mibft/mib/protocol"
)

// MeasureEpoch gives every replica of an idle cluster one batch at the same
// time, and measures the first epoch alone. A latency is the time until a
// correct replica has the block on its disk, and throughput is the block over
// the median of those. It ignores InFlight, Warmup and Blocks.
func MeasureEpoch(e Experiment) (Measurement, error) { return measureWith(e, (*meter).playEpoch) }

func (m *meter) playEpoch() {
	w := m.w
	w.runUntil(time.Second, func() bool { return false }) // the replicas connect
	began := w.now
	m.machine.used, w.report.Traffic = Work{}, Traffic{}
	var waiting []*replica
	for _, r := range w.replicas {
		if r.correct() {
			waiting = append(waiting, r)
		}
		if r.core != nil {
			m.machine.ingest(r, m.e.Requests, m.e.Batch, func() {
				w.clients.start(Request{To: protocol.Only(r.id), Txs: m.e.SimulatedTxs, TxBytes: m.e.TxBytes}, nil)
			})
		}
	}
	m.reach(1)
	stored := func(r *replica) bool { return r.disk.durable.height > 0 }
	for len(waiting) > 0 && w.failure == nil {
		if !w.runUntil(measurePatience, func() bool { return slices.ContainsFunc(waiting, stored) }) {
			w.fail("liveness", "replica %d never stores the first block%s", waiting[0].id, w.describe())
		} else if at := slices.IndexFunc(waiting, stored); at >= 0 {
			waiting, m.latencies = slices.Delete(waiting, at, at+1), append(m.latencies, w.now-began)
		}
	}
	if w.failure == nil {
		m.conclude(1, uint64(w.log.blocks[1].header.Count), m.latencies[len(m.latencies)/2])
	}
}
