package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/lab/load"
)

const (
	metricAllocs   = "go_memstats_mallocs_total"
	metricCPU      = "process_cpu_seconds_total"
	metricRSS      = "process_resident_memory_bytes"
	metricRejected = "mib_proposals_rejected_total"

	maxAdminBytes = 64 << 20
)

// adminClient goes through no proxy and keeps no connection.
var adminClient = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

func getAdmin(ctx context.Context, url string, read func(io.Reader) error) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	response, err := adminClient.Do(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s answered %d", url, response.StatusCode)
	}
	return read(io.LimitReader(response.Body, maxAdminBytes))
}

// scrape returns a replica's counters and gauges, each summed over its labels.
func scrape(ctx context.Context, admin string) (map[string]float64, error) {
	values := map[string]float64{}
	return values, getAdmin(ctx, admin+"/metrics", func(body io.Reader) error {
		parser := expfmt.NewTextParser(model.UTF8Validation)
		families, err := parser.TextToMetricFamilies(body)
		for name, family := range families {
			for _, metric := range family.GetMetric() {
				values[name] += metric.GetCounter().GetValue() + metric.GetGauge().GetValue()
			}
		}
		return err
	})
}

// reading is one replica's counters at one time.
type reading struct {
	at      time.Time
	status  types.Status
	metrics map[string]float64 // nil without an admin port
}

func (r reading) bytesSent() (sum float64) {
	for _, peer := range r.status.Peers {
		sum += float64(peer.BytesSent)
	}
	return sum
}

// eachReplica calls do for all replicas at once, and returns the first error.
func eachReplica(replicas []replica, do func(i int, r replica) error) error {
	failures := make([]error, len(replicas))
	var group sync.WaitGroup
	for i, r := range replicas {
		group.Go(func() { failures[i] = do(i, r) })
	}
	group.Wait()
	for i, err := range failures {
		if err != nil {
			return fmt.Errorf("replica %d: %w", replicas[i].index, err)
		}
	}
	return nil
}

func readAll(ctx context.Context, replicas []replica) ([]reading, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, patience, errors.New("no answer in time"))
	defer cancel()
	readings := make([]reading, len(replicas))
	return readings, eachReplica(replicas, func(i int, r replica) (err error) {
		if readings[i].status, err = load.Get[types.Status](ctx, r.api, "/v1/status"); err != nil {
			return err
		}
		if r.admin != "" {
			readings[i].metrics, err = scrape(ctx, r.admin)
		}
		readings[i].at = time.Now()
		return err
	})
}

// span is the readings at both ends of the measured time.
type span struct{ before, after []reading }

// rates gives each replica's growth of a counter per second.
func (s span) rates(counter func(reading) float64) []float64 {
	rates := make([]float64, len(s.before))
	for i, before := range s.before {
		rates[i] = ratio(counter(s.after[i])-counter(before), s.after[i].at.Sub(before.at).Seconds())
	}
	return rates
}

func (s span) has(name string) bool {
	return !slices.ContainsFunc(slices.Concat(s.before, s.after), func(r reading) bool {
		_, ok := r.metrics[name]
		return !ok
	})
}

func metric(name string) func(reading) float64 {
	return func(r reading) float64 { return r.metrics[name] }
}

// explain adds to a result what the replicas counted. It divides by the
// measured throughput, which unlike their own counts does not jump by blocks.
func (s span) explain(r *Result) {
	oneStep := mean(s.rates(func(r reading) float64 { return float64(r.status.OneStepDecisions) }))
	backup := mean(s.rates(func(r reading) float64 { return float64(r.status.BackupDecisions) }))
	r.OneStepRatio = ratio(oneStep, oneStep+backup)
	r.EpochsPerSec = mean(s.rates(func(r reading) float64 { return float64(r.status.Height) }))
	r.MeanBlockTxs = ratio(mean(s.rates(func(r reading) float64 { return float64(r.status.Committed) })), r.EpochsPerSec)
	r.BytesSentPerTx = ratio(mean(s.rates(reading.bytesSent)), r.TxPerSec)
	if s.has(metricAllocs) && r.TxPerSec > 0 {
		r.AllocsPerTx = new(ratio(slices.Max(s.rates(metric(metricAllocs))), r.TxPerSec))
	}
	if s.has(metricCPU) && r.TxPerSec > 0 {
		r.CPUMicrosPerTx = new(1e6 * ratio(mean(s.rates(metric(metricCPU))), r.TxPerSec))
	}
	if s.has(metricRejected) {
		r.RejectedProposals = new(s.after[0].metrics[metricRejected] - s.before[0].metrics[metricRejected])
	}
	if s.has(metricRSS) {
		r.PeakRSSMB = new(0.0)
		for _, reading := range slices.Concat(s.before, s.after) {
			*r.PeakRSSMB = max(*r.PeakRSSMB, reading.metrics[metricRSS]/(1<<20))
		}
	}
}

func mean(values []float64) (sum float64) {
	for _, value := range values {
		sum += value
	}
	return ratio(sum, float64(len(values)))
}

// ratio is 0 where it has no value, since JSON has no NaN.
func ratio(a, b float64) float64 {
	if b == 0 {
		return 0
	}
	return a / b
}
