package changes

import (
	"flag"
	"os"
	"reflect"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

const usualSeeds = 84

var (
	first = flag.Uint64("seed", 1, "the first seed")
	seeds = flag.Uint64("seeds", usualSeeds, "how many schedules to play")
	limit = flag.Duration("for", 0, "start no schedule after this long")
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
	var taken atomic.Uint64
	began := time.Now()
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for !t.Failed() && (*limit == 0 || time.Since(began) < *limit) {
				seed := *first + taken.Add(1) - 1
				if seed >= *first+*seeds {
					return
				}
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
	t.Logf("from seed %d: %+v", *first, total)
	// Schedules that no longer reach a feature would pass for that reason.
	for field, count := range reflect.ValueOf(total).Fields() {
		if count.IsZero() && total.Runs >= usualSeeds && *limit == 0 && !t.Failed() {
			t.Errorf("no schedule had any %s", field.Name)
		}
	}
}

// Few schedules have the liar answer first.
func TestAFalseRecallIsNotBelieved(t *testing.T) {
	if report, err := Run(377, nil); err != nil || report.FalseRecalls == 0 {
		t.Errorf("%d false answers: %v", report.FalseRecalls, err)
	}
}

// A member that stays has skipped the change's records, and of the members that it knows, all but a liar are leaving.
func TestLeaversWaitForAMemberThatMissedTheSwitch(t *testing.T) {
	if _, err := Run(73409, nil); err != nil {
		t.Error(err)
	}
}

func TestASeedReplaysExactly(t *testing.T) {
	first, err := Run(4, nil)
	if again, _ := Run(4, nil); err != nil || again != first {
		t.Errorf("%+v and %+v: %v", first, again, err)
	}
}
