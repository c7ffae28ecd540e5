package types

// Recent answers GET /v1/recent, which feeds the status page.
type Recent struct {
	Blocks []RecentBlock `json:"blocks"` // newest first
	// Latency is a histogram of the time from a submission to its
	// acknowledgement, over LatencyCount observations.
	Latency      []Bucket `json:"latency"`
	LatencyCount uint64   `json:"latency_count"`
}

// RecentBlock is a header, and for the newest blocks their first transactions.
type RecentBlock struct {
	Header
	Previews []Preview `json:"previews,omitempty"`
}

// Preview is the start of a transaction.
type Preview struct {
	Index uint64 `json:"index"`
	Size  int    `json:"size"`
	Start []byte `json:"start"`
}

// Bucket counts the observations of at most UpToMS, those of earlier buckets included.
type Bucket struct {
	UpToMS float64 `json:"up_to_ms"`
	Count  uint64  `json:"count"`
}
