package changes

import (
	"flag"
	"os"
	"reflect"
	"runtime"
	"runtime/debug"
	"sync"
	"testing"
)

const usualSeeds = 72

var (
	first = flag.Uint64("seed", 1, "the first seed")
	seeds = flag.Uint64("seeds", usualSeeds, "how many schedules to play")
	trace = flag.Bool("trace", false, "print the blocks, seats and faults of the first seed, and play no other")
)

func TestRandomChanges(t *testing.T) {
	if *trace {
		if _, err := Run(*first, os.Stdout); err != nil {
			t.Fatal(err)
		}
		return
	}
	defer debug.SetGCPercent(debug.SetGCPercent(800))
	var total Report
	var mu sync.Mutex
	var workers sync.WaitGroup
	step := uint64(runtime.GOMAXPROCS(0))
	for worker := range step {
		workers.Go(func() {
			for seed := *first + worker; seed < *first+*seeds && !t.Failed(); seed += step {
				report, err := Run(seed, nil)
				if err != nil {
					t.Errorf("%v\nreplay it with: go test ./internal/lab/sim/changes -v -seed %d -trace", err, seed)
				}
				mu.Lock()
				total.Add(report)
				mu.Unlock()
			}
		})
	}
	workers.Wait()
	t.Logf("%+v", total)
	// Schedules that no longer reach a feature would pass for that reason.
	for field, count := range reflect.ValueOf(total).Fields() {
		if count.IsZero() && *seeds >= usualSeeds && !t.Failed() {
			t.Errorf("no schedule had any %s", field.Name)
		}
	}
}

func TestASeedReplaysExactly(t *testing.T) {
	first, err := Run(4, nil)
	if again, _ := Run(4, nil); err != nil || again != first {
		t.Errorf("%+v and %+v: %v", first, again, err)
	}
}
