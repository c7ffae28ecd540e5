package chaos

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mibft/mib/internal/lab/chaos/harness"
	"github.com/mibft/mib/internal/lab/chaos/history"
	"github.com/mibft/mib/internal/lab/load"
)

const (
	writers   = 8
	writeGap  = 200 * time.Millisecond // the mean between one writer's requests
	txBytes   = 100
	burstGap  = 4 * time.Second
	burstTxs  = 300
	burstSize = 4 << 10 // of each transaction
	repeatGap = 300 * time.Millisecond
	readGap   = 200 * time.Millisecond
)

// Clients are numbered from 0: the writers, and then these.
const (
	burster = writers + iota
	repeater
	reader
	prober
)

// clients load the correct replicas and record all that they are told.
type clients struct {
	seed     uint64
	urls     []string // of the correct replicas
	patience time.Duration
	began    time.Time
	fail     context.CancelCauseFunc
	cancel   context.CancelFunc
	running  sync.WaitGroup

	nextTx atomic.Uint64

	mu         sync.Mutex
	operations []history.Operation
	requests   []request // of the writers, for repeating
	length     uint64    // the log is known to be at least this long
}

func startClients(ctx context.Context, fail context.CancelCauseFunc, r *run) *clients {
	c := &clients{seed: r.Seed, patience: r.Patience, began: time.Now(), fail: fail}
	ctx, c.cancel = context.WithCancel(ctx)
	for _, replica := range r.correct {
		c.urls = append(c.urls, r.cluster.URL(replica))
	}
	meanTxs := max(1, int(float64(r.Rate)*writeGap.Seconds()/writers))
	for client := range writers {
		c.every(ctx, client, writeGap, func(random *rand.Rand) {
			q := c.newRequest(1+random.IntN(2*meanTxs-1), txBytes)
			_ = c.submit(ctx, client, history.Append, q, c.route(random))
			c.mu.Lock()
			defer c.mu.Unlock()
			c.requests = append(c.requests, q)
		})
	}
	c.every(ctx, burster, burstGap, func(random *rand.Rand) {
		_ = c.submit(ctx, burster, history.Append, c.newRequest(burstTxs, burstSize), c.route(random))
	})
	c.every(ctx, repeater, repeatGap, func(random *rand.Rand) { c.repeat(ctx, random) })
	c.every(ctx, reader, readGap, func(random *rand.Rand) { c.read(ctx, random) })
	return c
}

func (c *clients) every(ctx context.Context, client int, meanGap time.Duration, act func(*rand.Rand)) {
	random := rand.New(rand.NewPCG(c.seed, uint64(client)+1))
	c.running.Go(func() {
		for harness.Sleep(ctx, time.Duration(random.Int64N(int64(2*meanGap)))) == nil {
			act(random)
		}
	})
}

// stop leaves the outcome of the requests in flight unknown.
func (c *clients) stop() []history.Operation {
	c.cancel()
	c.running.Wait()
	return c.operations
}

func (c *clients) newRequest(count, size int) request {
	first := c.nextTx.Add(uint64(count)) - uint64(count)
	return request{source: load.Source{Seed: c.seed, TxSize: size}, first: first, count: count, since: c.knownLength()}
}

// route picks the replicas to try. Some clients are so hasty that they retry,
// or give up, while the first try is still in progress.
func (c *clients) route(random *rand.Rand) route {
	way := route{timeout: 2 * time.Second}
	if random.IntN(8) == 0 {
		way.timeout = time.Duration(1+random.IntN(50)) * time.Millisecond
	}
	for range 1 + random.IntN(6) {
		way.urls = append(way.urls, c.urls[random.IntN(len(c.urls))])
	}
	return way
}

// repeat submits an earlier request again: a recent one, or one of any age.
func (c *clients) repeat(ctx context.Context, random *rand.Rand) {
	c.mu.Lock()
	earlier := c.requests
	c.mu.Unlock()
	if random.IntN(2) == 0 {
		earlier = earlier[max(0, len(earlier)-50):]
	}
	if len(earlier) > 0 {
		_ = c.submit(ctx, repeater, history.Repeat, earlier[random.IntN(len(earlier))], c.route(random))
	}
}

// read asks one replica for the newest entries, which are the most at risk.
func (c *clients) read(ctx context.Context, random *rand.Rand) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	call := time.Since(c.began)
	entries, err := readLog(ctx, c.urls[random.IntN(len(c.urls))], max(c.knownLength(), 1)-1, 20)
	if errors.Is(err, errWrongID) {
		c.fail(err)
	}
	if len(entries) > 0 {
		last := entries[len(entries)-1]
		c.record(history.Operation{Entry: last, Client: reader, Kind: history.Read, Outcome: history.Answered, Tries: 1, Call: call, Return: time.Since(c.began)})
	}
}

// probe commits a new transaction through each of the replicas.
func (c *clients) probe(ctx context.Context, replicas []int) error {
	failures := make([]error, len(replicas))
	var probes sync.WaitGroup
	for i, replica := range replicas {
		probes.Go(func() {
			way := route{urls: c.urls[replica : replica+1], timeout: c.patience}
			err := harness.Until(ctx, c.patience, func(ctx context.Context) error {
				return c.submit(ctx, prober, history.Append, c.newRequest(1, txBytes), way)
			})
			if err != nil {
				failures[i] = fmt.Errorf("no progress through replica %d: %w", replica, err)
			}
		})
	}
	probes.Wait()
	return errors.Join(failures...)
}

func (c *clients) knownLength() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.length
}

func (c *clients) record(op history.Operation) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.operations = append(c.operations, op)
	if op.Outcome == history.Answered {
		c.length = max(c.length, op.Index+1)
	}
}
