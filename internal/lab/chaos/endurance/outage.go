package endurance

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/mibft/mib/internal/lab/chaos/harness"
)

const (
	outageTime   = 30 * time.Second
	mostRecovery = time.Second
)

// outage stops two replicas while a transaction waits. After the heal a client
// writes a batch to all, and then one of that size to a single replica.
func (t *trial) outage(ctx context.Context) (string, error) {
	c, endpoints, err := t.healthyCluster(ctx)
	if err != nil {
		return "", err
	}
	usual, err := lightMedian(ctx, c)
	signal := func(s syscall.Signal) error { return errors.Join(c.Signal(faulty, s), c.Signal(faulty-1, s)) }
	if err := errors.Join(err, signal(syscall.SIGSTOP)); err != nil {
		return "", err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	waited := make(chan error, 1)
	go func() { waited <- submitTo(ctx, endpoints[:1], 1) }()
	if err := errors.Join(harness.Sleep(ctx, outageTime), signal(syscall.SIGCONT)); err != nil {
		return "", err
	}
	healed := time.Now()
	since := func() time.Duration { return time.Since(healed).Round(time.Millisecond) }
	err, first := <-waited, since()
	err, toAll := errors.Join(err, submitTo(ctx, endpoints, sharedBatch)), since()
	err, toOne := errors.Join(err, submitTo(ctx, endpoints[:1], sharedBatch)), since()
	median, medianErr := lightMedian(ctx, c)
	if err = errors.Join(err, medianErr); err == nil && toOne > mostRecovery {
		err = fmt.Errorf("the cluster took more than %v to recover", mostRecovery)
	}
	return fmt.Sprintf("answers %v, %v and %v after the heal (the waiting transaction, a batch to all, one to one); then a median of %v, and %v before",
		first, toAll, toOne, median, usual), err
}
