package load

import (
	"context"
	"errors"
	"math"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// blockMaker commits, once a period, the waiting requests that fit in a block.
type blockMaker struct {
	period   time.Duration
	capacity int
	stall    window // in which no block is made
	refuse   int    // this many requests first
	repeat   bool   // gives every transaction the same index

	mu       sync.Mutex
	waiting  []waiter
	next     Position
	seen     map[string]int
	mostHeld int
}

type waiter struct {
	positions []Position
	done      chan struct{}
}

func (m *blockMaker) Submit(ctx context.Context, batch []byte, positions []Position) error {
	m.mu.Lock()
	if m.refuse--; m.refuse >= 0 {
		m.mu.Unlock()
		return &RetryError{Busy: true, Err: errors.New("busy")}
	}
	for ; len(batch) > 0; batch = batch[4+MinTxSize:] {
		m.seen[string(batch[4:4+MinTxSize])]++
	}
	w := waiter{positions, make(chan struct{})}
	m.waiting = append(m.waiting, w)
	m.mostHeld = max(m.mostHeld, len(m.seen)-int(m.next.Index))
	m.mu.Unlock()
	select {
	case <-w.done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (m *blockMaker) makeBlock() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.next.Height++
	for room := m.capacity; len(m.waiting) > 0 && len(m.waiting[0].positions) <= room; m.waiting = m.waiting[1:] {
		for i := range m.waiting[0].positions {
			m.waiting[0].positions[i] = m.next
			if !m.repeat {
				m.next.Index++
			}
			room--
		}
		close(m.waiting[0].done)
	}
}

// load runs in virtual time, for 1 s of warm-up and 8 s.
func (m *blockMaker) load(t *testing.T, o Options) *Result {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	m.seen = map[string]int{}
	go func() {
		for sleep(ctx, m.period); ctx.Err() == nil; sleep(ctx, m.period) {
			if !m.stall.contains(time.Now()) {
				m.makeBlock()
			}
		}
	}()
	o.Source, o.Warmup, o.Duration, o.Patience = Source{TxSize: MinTxSize}, time.Second, 8*time.Second, time.Minute
	result, err := Run(ctx, []Target{m}, o)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if math.Abs(got-want) > tolerance*want {
		t.Errorf("%s is %.4g, want %.4g", what, got, want)
	}
}

func TestClosedLoopIsNotSkewedByLargeBlocks(t *testing.T) {
	// A plain count over 8 s is off by up to 9 % at these periods.
	for period := 500 * time.Millisecond; period < time.Second; period += 37 * time.Millisecond {
		synctest.Test(t, func(t *testing.T) {
			m := &blockMaker{period: period, capacity: 100}
			result := m.load(t, Options{InFlight: 310, RequestTxs: 50})
			if m.mostHeld != 310 {
				t.Errorf("%d in flight, want 310", m.mostHeld)
			}
			if result.Acknowledged != uint64(len(m.seen)) || result.RepeatedIndexes != 0 {
				t.Errorf("%d distinct transactions sent, %d acknowledged, %d repeats", len(m.seen), result.Acknowledged, result.RepeatedIndexes)
			}
		})
		synctest.Test(t, func(t *testing.T) {
			result := (&blockMaker{period: period, capacity: 100}).load(t, Options{InFlight: 300, RequestTxs: 50})
			near(t, "throughput", result.TxPerSec, 100/period.Seconds(), 0.02)
			near(t, "latency", result.Latency.Quantile(0.5).Seconds(), 3*period.Seconds(), 0.01)
		})
	}
}

func TestOpenLoopKeepsItsRate(t *testing.T) {
	for _, rate := range []float64{10, 2000, 7777} {
		synctest.Test(t, func(t *testing.T) {
			result := (&blockMaker{period: 7 * time.Millisecond, capacity: 1000}).load(t, Options{Rate: rate, RequestTxs: 100})
			near(t, "throughput", result.TxPerSec, rate, 0.005)
			near(t, "transactions", float64(result.Acknowledged), 9*rate, 0.02)
			if p99 := result.Latency.Quantile(0.99); result.Unsent > 0 || p99 > 9*time.Millisecond {
				t.Errorf("%d unsent, p99 %v", result.Unsent, p99)
			}
		})
	}
}

func TestOpenLoopCountsAStallInFull(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// The generator runs out of requests early in the stall. A quarter of the
		// transactions are due during it, and wait for 0 to 2 s.
		stall := window{time.Now().Add(4 * time.Second), time.Now().Add(6 * time.Second)}
		result := (&blockMaker{period: 5 * time.Millisecond, capacity: 1e6, stall: stall}).load(t, Options{Rate: 2000, RequestTxs: 100})
		near(t, "p87.5", result.Latency.Quantile(0.875).Seconds(), 1, 0.02)
	})
}

func TestOverloadReportsWhatWasCommitted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		result := (&blockMaker{period: 10 * time.Millisecond, capacity: 10}).load(t, Options{Rate: 10_000, RequestTxs: 10})
		near(t, "throughput", result.TxPerSec, 1000, 0.01)
		near(t, "all transactions", float64(result.Acknowledged+result.Unsent), 90_000, 0.001)
		if p50 := result.Latency.Quantile(0.5); p50 < 3*time.Second {
			t.Errorf("the median of %v hides the backlog", p50)
		}
	})
}

func TestRefusedRequestsAreSentAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := &blockMaker{period: time.Second, capacity: 100, refuse: 9}
		result := m.load(t, Options{InFlight: 20, RequestTxs: 10})
		for number := range result.Acknowledged {
			if times := m.seen[string(Source{TxSize: MinTxSize}.Tx(number))]; times != 1 {
				t.Fatalf("transaction %d was taken %d times", number, times)
			}
		}
		if result.Refusals != 9 || result.Acknowledged == 0 {
			t.Errorf("%d refusals, %d acknowledged", result.Refusals, result.Acknowledged)
		}
	})
}

func TestFaultyTargetsShow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := Options{InFlight: 20, RequestTxs: 10}
		if r := (&blockMaker{period: time.Second, capacity: 100, repeat: true}).load(t, o); r.RepeatedIndexes != r.Acknowledged-1 {
			t.Errorf("%d repeats among %d equal indexes", r.RepeatedIndexes, r.Acknowledged)
		}
		if r := (&blockMaker{period: time.Second}).load(t, o); r.Unanswered != 20 || r.TxPerSec != 0 || r.Latency.Quantile(0.5) < time.Minute {
			t.Errorf("a stuck target left %d unanswered, at %v tx/s and %v", r.Unanswered, r.TxPerSec, r.Latency.Quantile(0.5))
		}
	})
}
