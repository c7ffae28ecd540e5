package bench

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"runtime"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/lab/load"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
)

const (
	minDuration      = 100 * time.Millisecond
	maxDuration      = 24 * time.Hour
	minRate, maxRate = 0.01, 1e8
	maxProcs         = 1024
	maxInFlightBytes = 4 << 30 // over all replicas; the generator holds them

	// Without a set batch, a closed loop aims at proposals of this size: large
	// enough to amortise an epoch, small enough for the default mempool.
	usualBatchTxs   = 2000
	usualBatchBytes = 512 << 10
	// A larger cluster gets the load of one this size, as more would only queue.
	usualReplicas = 6
	// usualRequestBytes bounds a request unless the caller sets its size.
	usualRequestBytes = 512 << 10
)

// Options describe one run, and are named after the flags of mib bench. Start
// from Defaults. A number that is zero there is derived from the others.
type Options struct {
	// ClusterFile names a deployed cluster. The next group is then unused.
	ClusterFile string

	Binary           string   // the mib executable
	Dir              string   // parent of the temporary folder
	Env              []string // added to the replicas' environment
	Protocol         string
	N, F             int
	Batch            int // the most transactions in a proposal
	Overlap          int
	Compression      charter.Compression
	MemoryMB         int
	Procs            int // GOMAXPROCS of a replica
	Crash, Byzantine int
	Misbehave        string
	// Prepare and Prefix are those of localcluster.Options.
	Prepare func(replica int, dir string) error
	Prefix  func(replica int) []string
	// Targets, if set, may wrap or leave out some of the correct replicas, just before the load begins.
	Targets func([]load.Target) []load.Target

	Warmup, Duration time.Duration
	TxSize           int
	Events           bool    // JSON events in place of random bytes
	Rate             float64 // 0 is a closed loop
	InFlight         int     // transactions at each replica in a closed loop
	RequestTxs       int
	Entries          int // how many replicas the clients write to; 0 for all

	ProfileDir string
	Progress   io.Writer // may be nil
}

// Defaults are those of mib bench.
func Defaults() Options {
	return Options{Protocol: "mib5", N: 6, Misbehave: "split-votes", Warmup: 3 * time.Second, Duration: 20 * time.Second, TxSize: 250}
}

// UsualTimes is how long n replicas on one machine need to settle, and then to be
// measured over many epochs. An epoch's cost there grows with the square of n, and
// the first epochs are slow besides, since they touch all the replicas' memory.
func UsualTimes(n int) (warmup, duration time.Duration) {
	o, pairs := Defaults(), time.Duration(min(max(n, 0), protocol.MaxReplicas)*min(max(n, 0), protocol.MaxReplicas))
	return max(o.Warmup, (pairs * time.Second / 24).Round(time.Second)), max(o.Duration, (pairs * time.Second / 32).Round(time.Second))
}

func (o Options) withDefaults() Options {
	// Replicas that each assume the whole machine waste it on idle spinning.
	o.Procs = cmp.Or(o.Procs, max(1, runtime.GOMAXPROCS(0)/max(1, o.N)))
	return o
}

func (o Options) say(format string, args ...any) {
	if o.Progress != nil {
		_, _ = fmt.Fprintf(o.Progress, format+"\n", args...) // progress is not worth failing for
	}
}

func within[T int | time.Duration](flag string, value, least, most T) error {
	if value < least || value > most {
		return fmt.Errorf("--%s %v is out of range: use %v to %v", flag, value, least, most)
	}
	return nil
}

func (o Options) validate() error {
	if err := cmp.Or(
		within("duration", o.Duration, minDuration, maxDuration),
		within("warmup", o.Warmup, 0, maxDuration),
		within("tx-size", o.TxSize, load.MinTxSize, block.MaxTxSize),
	); err != nil {
		return err
	}
	switch {
	case o.Rate != 0 && !(o.Rate >= minRate && o.Rate <= maxRate): // also NaN
		return fmt.Errorf("--rate %v is out of range: use %v to %.0f", o.Rate, minRate, maxRate)
	case o.Events && o.TxSize < load.MinEventSize:
		return fmt.Errorf("--tx-size %d is too small for --events: use %d or more", o.TxSize, load.MinEventSize)
	case o.Rate != 0 && o.InFlight != 0:
		return errors.New("--in-flight is for a closed loop and --rate for an open one: give one of them")
	}
	stride := o.TxSize + 4
	if err := cmp.Or(
		within("in-flight", o.InFlight, 0, load.MaxRequests*o.largestRequest()),
		within("entries", o.Entries, 0, protocol.MaxReplicas),
		within("request-txs", o.RequestTxs, 0, o.largestRequest()),
		within("batch", o.Batch, 0, min(config.MaxBatchTxs, config.MaxBatchBytes/stride)),
	); err != nil || o.ClusterFile != "" {
		return err
	}
	return o.validateReplicas()
}

func (o Options) validateReplicas() error {
	spec, err := protocol.Lookup(o.Protocol)
	if err != nil {
		return err
	}
	f, err := spec.Faults(o.N, o.F)
	if err != nil {
		return err
	}
	if err := cmp.Or(
		within("overlap", o.Overlap, 0, config.MaxOverlap),
		within("procs", o.Procs, 1, maxProcs),
		within("crash", o.Crash, 0, o.N),
		within("byzantine", o.Byzantine, 0, o.N),
	); err != nil {
		return err
	}
	if faulty := o.Crash + o.Byzantine; faulty > f {
		return fmt.Errorf("--crash and --byzantine make %d faulty replicas, but %s with n=%d tolerates f=%d: use fewer, or a larger --n", faulty, spec.Name, o.N, f)
	}
	_, err = o.loadShape(cmp.Or(o.Overlap, config.DefaultOverlap), o.N-o.Crash-o.Byzantine)
	return err
}

func (o Options) largestRequest() int {
	return min(types.MaxSubmissionTxs, types.MaxSubmissionBytes/(o.TxSize+4))
}

// loadShape sizes the load so that every open epoch has a full batch and one
// more is waiting.
func (o Options) loadShape(overlap, replicas int) (load.Options, error) {
	stride := o.TxSize + 4
	usual := min(usualBatchTxs, usualBatchBytes/stride) * min(replicas, usualReplicas)
	replicas = min(cmp.Or(o.Entries, replicas), replicas)
	batch := cmp.Or(o.Batch, max(1, usual/replicas))
	shape := load.Options{
		Rate: o.Rate, Warmup: o.Warmup, Duration: o.Duration, Patience: patience,
		RequestTxs: cmp.Or(o.RequestTxs, max(1, min(batch/4, usualRequestBytes/stride))),
	}
	held := load.MaxRequests * shape.RequestTxs
	if o.Rate == 0 {
		shape.InFlight = cmp.Or(o.InFlight, (overlap+1)*batch)
		if o.RequestTxs == 0 {
			shape.RequestTxs = min(o.largestRequest(), max(shape.RequestTxs, (shape.InFlight-1)/load.MaxRequests+1))
		}
		if shape.InFlight > load.MaxRequests*shape.RequestTxs {
			return shape, fmt.Errorf("%d transactions in flight at %d a request take more than %d connections to a replica: raise --request-txs or lower --in-flight",
				shape.InFlight, shape.RequestTxs, load.MaxRequests)
		}
		held = shape.InFlight
	} else if o.RequestTxs == 0 {
		shape.RequestTxs = max(1, min(shape.RequestTxs, maxInFlightBytes/(replicas*load.MaxRequests*stride)))
		held = min(held, maxInFlightBytes/(replicas*stride))
	}
	if bytes := int64(held) * int64(replicas) * int64(stride); bytes > maxInFlightBytes {
		return shape, fmt.Errorf("the load would hold %d MiB in flight, above the limit of %d: lower --batch, --in-flight or --request-txs", bytes>>20, maxInFlightBytes>>20)
	}
	return shape, nil
}
