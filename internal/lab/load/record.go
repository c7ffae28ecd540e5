package load

import (
	"math/rand/v2"
	"time"
)

// maxSamples bounds the acknowledgements that are kept for reading back.
const maxSamples = 64

// Result is what a run measured. Rate and latency leave out the warm-up; the
// counts cover the whole run.
type Result struct {
	TxPerSec float64
	// Latency runs from when a transaction was due to its acknowledgement. One
	// that was never acknowledged counts with the time that it had waited.
	Latency Histogram

	Acknowledged uint64
	Unanswered   uint64 // sent, and still waiting when patience ran out
	Unsent       uint64 // due in an open loop, but the targets were too far behind
	Refusals     uint64 // requests answered with "busy"
	Failures     uint64 // requests that failed otherwise and were sent again
	LastFailure  error

	RepeatedIndexes uint64 // acknowledgements that named an index already taken
	MaxHeight       uint64
	Samples         []Sample
}

// Sample is one acknowledged transaction.
type Sample struct {
	Tx []byte
	Position
}

func (r *run) recordAnswer(q request, positions []Position, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.recordLatency(q, now)
	r.result.TxPerSec += float64(q.count) * r.window.share(now)
	r.result.Acknowledged += uint64(q.count)
	r.result.RepeatedIndexes += r.indexes.addAll(positions)
	for _, p := range positions {
		r.result.MaxHeight = max(r.result.MaxHeight, p.Height)
	}

	// Reservoir sampling gives every request the same chance.
	r.answers++
	if slot := rand.IntN(r.answers); slot < maxSamples {
		if len(r.result.Samples) < maxSamples {
			slot = len(r.result.Samples)
			r.result.Samples = append(r.result.Samples, Sample{})
		}
		i := rand.IntN(q.count)
		r.result.Samples[slot] = Sample{Tx: r.Source.Tx(q.first + uint64(i)), Position: positions[i]}
	}
}

// recordAbandoned adds a request that has no answer to one of the counts.
func (r *run) recordAbandoned(q request, count *uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.recordLatency(q, time.Now())
	*count += uint64(q.count)
}

func (r *run) recordLatency(q request, now time.Time) {
	if r.Rate == 0 {
		// A request that outlasts the whole window must count too.
		if now.After(r.window.start) {
			r.result.Latency.Add(now.Sub(q.made), uint64(q.count))
		}
		return
	}
	// Steps keep a huge backlog from taking long to count.
	step := 1 + q.count>>12
	for i := 0; i < q.count; i += step {
		if due := r.due(q.first + uint64(i)); r.window.contains(due) {
			r.result.Latency.Add(now.Sub(due), uint64(min(step, q.count-i)))
		}
	}
}

func (r *run) recordRetry(retry *RetryError) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if retry.Busy {
		r.result.Refusals++
		return
	}
	r.result.Failures++
	r.result.LastFailure = retry.Err
}
