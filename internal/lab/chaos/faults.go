package chaos

import (
	"context"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/mibft/mib/internal/lab/chaos/harness"
)

// A fault lasts until the round's heal.
type fault struct {
	name      string
	inject    func(*run, context.Context) (detail string, err error)
	network   bool
	tolerated bool // the replicas that are not down must go on committing
}

var (
	processFaults = []fault{
		{name: "kill-one", inject: (*run).killOne, tolerated: true},
		{name: "kill-over-f", inject: (*run).killOverF},
		{name: "kill-all", inject: (*run).killAll},
		{name: "kill-in-recovery", inject: (*run).killInRecovery},
		{name: "pause", inject: (*run).pause},
		{name: "rolling-restart", inject: (*run).rollingRestart},
	}
	networkFaults = []fault{
		{name: "isolate-one", inject: (*run).isolateOne, network: true},
		{name: "partition", inject: (*run).partition, network: true},
		{name: "cut-one-way", inject: (*run).cutOneWay, network: true},
		{name: "packet-loss", inject: (*run).packetLoss, network: true},
	}
	decks = map[Setting][]fault{
		Loopback:   processFaults,
		Namespaces: slices.Concat(processFaults, networkFaults),
		SmallDisks: {{name: "full-disk", inject: (*run).fillDisks}},
		LostDisks:  storageFaults,
	}
)

// split chooses from least to most replicas, and also returns the rest.
func (r *run) split(least, most int) (chosen, rest []int) {
	all, count := r.random.Perm(r.N), least+r.random.IntN(most-least+1)
	chosen, rest = all[:count], all[count:]
	slices.Sort(chosen)
	slices.Sort(rest)
	return chosen, rest
}

func (r *run) kill(least, most int) []int {
	victims, _ := r.split(least, most)
	for _, replica := range victims {
		r.down.Add(replica)
	}
	r.cluster.Kill(victims...)
	return victims
}

func (r *run) killOne(context.Context) (string, error) { return fmt.Sprint(r.kill(1, 1)), nil }

func (r *run) killOverF(context.Context) (string, error) {
	return fmt.Sprint(r.kill(r.cluster.Config.F+1, r.N-1)), nil
}

func (r *run) killAll(context.Context) (string, error) { return fmt.Sprint(r.kill(r.N, r.N)), nil }

// killInRecovery kills replicas again as they replay their journals or resend.
func (r *run) killInRecovery(ctx context.Context) (string, error) {
	victims := r.kill(1, r.N)
	for _, replica := range victims {
		if err := r.start(replica); err != nil {
			return "", err
		}
	}
	err := harness.Sleep(ctx, r.upTo(400*time.Millisecond))
	for _, replica := range victims {
		if err == nil {
			err = r.cluster.ExitError(replica)
		}
	}
	r.cluster.Kill(victims...)
	return fmt.Sprint(victims), err
}

func (r *run) pause(context.Context) (string, error) {
	victims, _ := r.split(1, r.N/2)
	for _, replica := range victims {
		if r.cluster.Signal(replica, syscall.SIGSTOP) != nil {
			return "", r.cluster.ExitError(replica)
		}
	}
	return fmt.Sprint(victims), nil
}

// rollingRestart stops each replica cleanly, and goes on as soon as it listens again.
func (r *run) rollingRestart(ctx context.Context) (string, error) {
	order := r.random.Perm(r.N)
	for _, replica := range order {
		if err := r.cluster.Stop(replica); err != nil {
			return "", err
		}
		if err := r.start(replica); err != nil {
			return "", err
		}
		if err := r.awaitListening(ctx, replica); err != nil {
			return "", err
		}
	}
	return fmt.Sprint(order), nil
}

func (r *run) isolateOne(context.Context) (string, error) { return r.sever(1, 1) }

func (r *run) partition(context.Context) (string, error) { return r.sever(2, r.N/2) }

func (r *run) sever(least, most int) (string, error) {
	a, b := r.split(least, most)
	if err := r.network.drop(a, b, 100); err != nil {
		return "", err
	}
	return fmt.Sprint(a, " from ", b), r.network.drop(b, a, 100)
}

func (r *run) cutOneWay(context.Context) (string, error) {
	from, to := r.split(1, r.N-1)
	return fmt.Sprint(from, " to ", to), r.network.drop(from, to, 100)
}

func (r *run) packetLoss(context.Context) (string, error) {
	to, _ := r.split(1, r.N)
	percent := 5 + r.random.IntN(46)
	return fmt.Sprintf("of %d%% to %v", percent, to), r.network.drop(harness.First(r.N), to, percent)
}
