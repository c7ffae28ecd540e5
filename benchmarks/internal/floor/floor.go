// Package floor measures the unavoidable cost of a 250-byte transaction at one
// of six mib5 replicas, in CPU time, on the bare libraries.
//
// It imports nothing from MiB and its definition is fixed, so that it stays a
// yardstick for the machine while the product changes. An implementation can
// undercut a part, say by hashing many IDs at once.
package floor

import (
	"fmt"
	"runtime"
	"syscall"
	"time"
)

const (
	replicas   = 6
	dataShards = 4
	txSize     = 250
	epochTxs   = 5000

	blockBytes    = epochTxs * txSize // 1.25 MB
	proposalBytes = blockBytes / replicas
	shardBytes    = proposalBytes / dataShards
	// A replica sends each peer a shard of its own proposal and echoes one of
	// every proposal: 365 bytes a transaction.
	sentShards = (replicas - 1) * (1 + replicas)
	// It journals its proposal and the shards that it echoes of the others: 94
	// bytes a transaction.
	journalBytes = proposalBytes + (replicas-1)*shardBytes

	// UsualEpochs is enough for Pebble to flush several times, in a few seconds.
	UsualEpochs = 100
)

// Parts names the entries of Costs.
var Parts = [...]string{"quic", "pebble", "id", "merkle", "aes"}

// Costs holds nanoseconds of CPU, user and system, for each transaction.
type Costs [len(Parts)]float64

// Total is the sum of the parts.
func (c Costs) Total() (sum float64) {
	for _, cost := range c {
		sum += cost
	}
	return sum
}

// TxPerSec is the throughput at which six replicas use up all cores.
func (c Costs) TxPerSec() float64 {
	return float64(runtime.GOMAXPROCS(0)) * 1e9 / (replicas * c.Total())
}

// A workload does one part of the work of some epochs.
type workload struct {
	run   func(epochs int) error
	close func() error // may be nil
}

// Measure runs each part for a number of epochs, writing below dir. It counts
// the CPU time of the whole process, which must otherwise be idle.
func Measure(dir string, epochs int) (costs Costs, err error) {
	// A second thread would add its idle spinning, which a busy machine avoids.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	openers := [len(Parts)]func() (workload, error){
		openQUIC, func() (workload, error) { return openPebble(dir) }, openIDs, openMerkle, openAES,
	}
	for part, open := range openers {
		w, err := open()
		if err == nil {
			costs[part], err = w.cost(epochs)
		}
		if err != nil {
			return costs, fmt.Errorf("floor of %s: %w", Parts[part], err)
		}
	}
	return costs, nil
}

func (w workload) cost(epochs int) (perTx float64, err error) {
	if w.close != nil {
		defer func() {
			if closeErr := w.close(); err == nil {
				err = closeErr
			}
		}()
	}
	if err := w.run(epochs / 2); err != nil { // buffers and windows grow first
		return 0, err
	}
	runtime.GC()
	before := cpuTime()
	err = w.run(epochs)
	return float64(cpuTime()-before) / float64(epochs*epochTxs), err
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // fails only on a bad argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
