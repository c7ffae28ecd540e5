package types

// Recent answers GET /v1/recent, which feeds the status page.
type Recent struct {
	Blocks []RecentBlock `json:"blocks"` // newest first
	// Latency is a histogram of the time from a submission to its
	// acknowledgement, over LatencyCount observations.
	Latency      []Bucket `json:"latency"`
	LatencyCount uint64   `json:"latency_count"`
	// EpochStages are the steps that every epoch goes through on this replica,
	// whichever replicas its transactions were submitted to.
	EpochStages []Stage `json:"epoch_stages"`
}

// Stage totals the time spent in one step.
type Stage struct {
	Name  string  `json:"name"`
	Count uint64  `json:"count"`
	SumMS float64 `json:"sum_ms"`
}

// RecentBlock is a header, and for the newest blocks their first transactions.
type RecentBlock struct {
	Header
	Previews []Preview `json:"previews,omitempty"`
}

// Preview is the start of a transaction.
type Preview struct {
	Index   uint64 `json:"index"`
	Size    int    `json:"size"`
	Start   []byte `json:"start"`
	Control string `json:"control,omitempty"` // the kind of a control record
}

// Bucket counts the observations of at most UpToMS, those of earlier buckets included.
type Bucket struct {
	UpToMS float64 `json:"up_to_ms"`
	Count  uint64  `json:"count"`
}
