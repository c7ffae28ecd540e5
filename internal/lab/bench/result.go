package bench

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/mibft/mib/internal/charter"
)

// Result is the report of one run. Figures cover the time after the warm-up and
// the correct replicas. A pointer is nil where a replica's admin port, which
// gives the figure, was out of reach, or nothing was committed to divide by.
type Result struct {
	Protocol    string  `json:"protocol"`
	N           int     `json:"n"`
	F           int     `json:"f"`
	Crashed     int     `json:"crashed"` // or out of reach, in a deployed cluster
	Byzantine   int     `json:"byzantine"`
	Misbehave   string  `json:"misbehave,omitempty"`
	Overlap     int     `json:"overlap"`
	Compression string  `json:"compression"`
	Batch       int     `json:"batch"` // 0: the replicas' own limit
	TxSize      int     `json:"tx_size"`
	Events      bool    `json:"events"`    // JSON events, not random bytes
	Rate        float64 `json:"rate"`      // 0: closed loop
	InFlight    int     `json:"in_flight"` // per replica; 0: open loop
	Request     int     `json:"request_txs"`
	Procs       int     `json:"procs"` // GOMAXPROCS of a replica; 0: deployed
	Seconds     float64 `json:"duration_sec"`

	TxPerSec     float64 `json:"tx_per_sec"`
	LatencyP50MS float64 `json:"latency_p50_ms"`
	LatencyP99MS float64 `json:"latency_p99_ms"`
	// PeakRSSMB is of the largest replica, in MiB. In a deployed cluster it is
	// the larger of two readings, at the start and the end.
	PeakRSSMB    *float64 `json:"peak_rss_mb"`
	OneStepRatio float64  `json:"one_step_ratio"`
	LedgersAgree bool     `json:"ledgers_agree"`
	Disagreement string   `json:"disagreement,omitempty"`

	AllocsPerTx       *float64 `json:"allocs_per_tx"`     // largest replica
	CPUMicrosPerTx    *float64 `json:"cpu_us_per_tx"`     // mean of the replicas
	BytesSentPerTx    float64  `json:"bytes_sent_per_tx"` // to peers; mean of the replicas
	EpochsPerSec      float64  `json:"epochs_per_sec"`
	MeanBlockTxs      float64  `json:"mean_block_txs"`
	RejectedProposals *float64 `json:"rejected_proposals"`

	// These counts include the warm-up. See load.Result.
	Acknowledged uint64 `json:"acknowledged"`
	Unanswered   uint64 `json:"unanswered"`
	Unsent       uint64 `json:"unsent"`
	Refusals     uint64 `json:"refused_requests"`
	Failures     uint64 `json:"failed_requests"`
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// WriteText writes the report for a person.
func (r *Result) WriteText(w io.Writer) error {
	rows := []string{
		"cluster\t" + r.describeCluster(),
		"load\t" + r.describeLoad(),
		fmt.Sprintf("throughput\t%.0f tx/s", r.TxPerSec),
		fmt.Sprintf("latency\t%.1f ms median, %.1f ms p99", r.LatencyP50MS, r.LatencyP99MS),
		fmt.Sprintf("epochs\t%.1f a second, %.0f transactions a block", r.EpochsPerSec, r.MeanBlockTxs),
		fmt.Sprintf("agreement\t%.1f %% in one step, %s proposals rejected", 100*r.OneStepRatio, known("%.0f", r.RejectedProposals)),
		fmt.Sprintf("per tx and replica\t%s µs of CPU, %.0f bytes sent, %s heap allocations",
			known("%.2f", r.CPUMicrosPerTx), r.BytesSentPerTx, known("%.3f", r.AllocsPerTx)),
		fmt.Sprintf("peak memory\t%s MiB in the largest replica", known("%.0f", r.PeakRSSMB)),
	}
	if r.Refusals+r.Failures+r.Unanswered+r.Unsent > 0 {
		rows = append(rows, fmt.Sprintf("overload\t%d requests refused, %d failed; %d transactions unanswered, %d never sent",
			r.Refusals, r.Failures, r.Unanswered, r.Unsent))
	}
	if r.LedgersAgree {
		rows = append(rows, "ledgers\tagree")
	} else {
		rows = append(rows, "ledgers\tDO NOT AGREE: "+r.Disagreement)
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if _, err := fmt.Fprintln(table, strings.Join(rows, "\n")); err != nil {
		return err
	}
	return table.Flush()
}

func (r *Result) describeCluster() string {
	text := fmt.Sprintf("%s, n=%d, f=%d, overlap %d", r.Protocol, r.N, r.F, r.Overlap)
	if r.Compression == charter.Zstd.String() {
		text += ", zstd"
	}
	if r.Batch > 0 {
		text += fmt.Sprintf(", batch %d", r.Batch)
	}
	if r.Procs > 0 {
		text += fmt.Sprintf(", GOMAXPROCS %d", r.Procs)
	}
	if r.Crashed > 0 {
		text += fmt.Sprintf(", %d down", r.Crashed)
	}
	if r.Byzantine > 0 {
		text += fmt.Sprintf(", %d Byzantine (%s)", r.Byzantine, r.Misbehave)
	}
	return text
}

func (r *Result) describeLoad() string {
	what := "transactions"
	if r.Events {
		what = "JSON events"
	}
	text := fmt.Sprintf("%d-byte %s for %g s, ", r.TxSize, what, r.Seconds)
	if r.Rate > 0 {
		return text + fmt.Sprintf("%.10g a second", r.Rate)
	}
	return text + fmt.Sprintf("%d in flight at each replica, %d a request", r.InFlight, r.Request)
}

func known(format string, value *float64) string {
	if value == nil {
		return "?"
	}
	return fmt.Sprintf(format, *value)
}
