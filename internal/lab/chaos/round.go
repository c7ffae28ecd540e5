package chaos

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/mibft/mib/internal/lab/chaos/harness"
)

// One round in longEvery lasts longHolds times as long: by default, beyond the
// links' idle timeout.
const longEvery, longHolds = 25, 12

const slowRecovery = 4 * time.Second

// round injects faults, heals them, and demands progress.
func (r *run) round(ctx context.Context) error {
	var told []string
	if change, err := r.beginChange(ctx); err != nil {
		return err
	} else if change != "" {
		told = append(told, change)
	}
	faults := r.draw()
	for _, f := range faults {
		detail, err := f.inject(r, ctx)
		if err != nil {
			return fmt.Errorf("%s %s: %w", f.name, detail, err)
		}
		r.report.Faults[f.name]++
		told = append(told, f.name+" "+detail)
	}
	what, hold := strings.Join(told, " and "), r.holdTime()
	if err := r.endure(ctx, faults, hold); err != nil {
		return fmt.Errorf("during %s: %w", what, err)
	}
	healed := time.Now()
	err := r.heal(ctx)
	if err == nil {
		err = r.awaitChange(ctx)
	}
	if err == nil {
		err = r.awaitProgress(ctx)
	}
	if err != nil {
		return fmt.Errorf("after %s: %w", what, err)
	}
	took := time.Since(healed)
	r.report.Recoveries = append(r.report.Recoveries, took)
	r.say("%d/%d %s for %.1fs; all commit %.2fs after the heal", r.report.Total(), r.Faults, what, hold.Seconds(), took.Seconds())
	return harness.Sleep(ctx, r.upTo(r.Hold/2))
}

// awaitProgress shows the replicas' state while a recovery is slow.
func (r *run) awaitProgress(ctx context.Context) error {
	result := make(chan error, 1)
	go func() { result <- r.clients.probe(ctx, r.correct) }()
	for {
		select {
		case err := <-result:
			return err
		case <-time.After(slowRecovery):
			r.describeReplicas(ctx)
			if err := r.obey(); err != nil {
				return err
			}
		}
	}
}

// draw deals from a shuffled deck, so that even a short run has every kind. A
// network fault may come with a fault of the processes on top.
func (r *run) draw() []fault {
	if len(r.deck) == 0 {
		r.deck = slices.Clone(decks[r.Setting])
		r.random.Shuffle(len(r.deck), func(i, j int) { r.deck[i], r.deck[j] = r.deck[j], r.deck[i] })
	}
	faults := []fault{r.deck[0]}
	r.deck = r.deck[1:]
	if faults[0].network && r.random.IntN(3) == 0 && r.report.Total()+2 <= r.Faults {
		faults = append(faults, processFaults[r.random.IntN(len(processFaults))])
	}
	return faults
}

func (r *run) upTo(most time.Duration) time.Duration {
	return time.Duration(r.random.Int64N(int64(most)))
}

func (r *run) holdTime() time.Duration {
	if r.random.IntN(longEvery) == 0 {
		return longHolds * r.Hold
	}
	return r.upTo(2 * r.Hold)
}

// endure waits. With one replica down and all others correct, those must go on.
func (r *run) endure(ctx context.Context, faults []fault, hold time.Duration) error {
	if err := harness.Sleep(ctx, hold); err != nil {
		return err
	}
	if len(faults) > 1 || !faults[0].tolerated || r.Byzantine != "" {
		return nil
	}
	return r.clients.probe(ctx, slices.DeleteFunc(slices.Clone(r.correct), func(i int) bool { return r.down.Has(i) }))
}

func (r *run) heal(ctx context.Context) error {
	dropped, err := r.network.heal()
	if err != nil {
		return err
	}
	r.report.DroppedPackets += dropped
	// Nothing but a fault may end a replica.
	if err := r.obey(); err != nil {
		return err
	}
	for replica := range r.N {
		if r.Setting == SmallDisks {
			if err := harness.Resize(dataDir(r.cluster.ReplicaDir(replica)), diskRoom); err != nil {
				return err
			}
		}
		_ = r.cluster.Signal(replica, syscall.SIGCONT) // fails for one that is down
	}
	return r.revive(ctx)
}

// revive starts the replicas that are down, and waits until all listen.
func (r *run) revive(ctx context.Context) error {
	for replica := range r.N {
		if !r.cluster.Running(replica) {
			if err := r.start(replica); err != nil {
				return err
			}
		}
		r.down.Remove(replica)
	}
	if r.Setting == LostDisks {
		return r.awaitWhole(ctx)
	}
	return r.awaitListening(ctx, harness.First(r.N)...)
}

func (r *run) start(replica int) error {
	if replica == len(r.correct) {
		return r.cluster.Start(replica, "--misbehave", r.Byzantine)
	}
	if r.wiped.Has(replica) {
		return r.cluster.Start(replica, "--rejoin")
	}
	return r.cluster.Start(replica)
}

func (r *run) awaitListening(ctx context.Context, replicas ...int) error {
	ctx, cancel := context.WithTimeout(ctx, r.Patience)
	defer cancel()
	return r.cluster.WaitListening(ctx, replicas...)
}
