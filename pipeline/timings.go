package pipeline

import (
	"context"
	"math/bits"
	"runtime/pprof"
	"sync/atomic"
	"time"

	"github.com/mibft/mib/internal/core"
)

// The buckets double from firstBucket to about half a minute.
const (
	firstBucket = 125 * time.Microsecond
	bucketCount = 19
)

type histogram struct {
	buckets [bucketCount + 1]atomic.Uint64
	sum     atomic.Int64
}

func (h *histogram) observe(took time.Duration) {
	bucket := bits.Len64(uint64(max(took-1, 0) / firstBucket))
	h.buckets[min(bucket, bucketCount)].Add(1)
	h.sum.Add(int64(took))
}

func (h *histogram) snapshot(name string) StageStats {
	s := StageStats{Name: name, Sum: time.Duration(h.sum.Load()), Buckets: make([]Bucket, bucketCount)}
	for i := range s.Buckets {
		s.Count += h.buckets[i].Load()
		s.Buckets[i] = Bucket{UpTo: firstBucket << i, Count: s.Count}
	}
	s.Count += h.buckets[bucketCount].Load()
	return s
}

// timings holds a histogram for each stage.
type timings struct {
	ingest, journal, total histogram
	stages                 [core.StageCount]histogram
}

func (t *timings) snapshot() []StageStats {
	stages := []StageStats{t.ingest.snapshot("ingest")}
	for stage := range core.StageCatchUp {
		stages = append(stages, t.stages[stage].snapshot(stage.String()))
	}
	return append(stages, t.journal.snapshot("journal"), t.total.snapshot("total"))
}

// Profiles split by the label "stage".
var (
	labelNone    = context.Background()
	labelCore    = label("core")
	labelNetwork = label("network")
	labelJournal = label("journal")
	labelLedger  = label("ledger")
	stageLabels  = func() (labels [core.StageCount]context.Context) {
		for stage := range core.StageCount {
			labels[stage] = label(stage.String())
		}
		return labels
	}()
)

func label(stage string) context.Context {
	return pprof.WithLabels(context.Background(), pprof.Labels("stage", stage))
}

func setStage(label context.Context) { pprof.SetGoroutineLabels(label) }
