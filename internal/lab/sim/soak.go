package sim

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/mibft/mib/protocol"
)

// Summary is what some runs have exercised.
type Summary struct {
	Runs       uint64 `json:"runs"`
	RealCrypto uint64 `json:"real_crypto"`
	Overflows  uint64 `json:"overflows"` // runs whose log outgrew the duplicate window
	Pruning    uint64 `json:"pruning"`   // runs with retention
	Counts
	// Runs by what they had.
	Protocols   map[string]uint64             `json:"protocols"`
	Networks    map[string]uint64             `json:"networks"`
	Adversaries map[string]uint64             `json:"adversaries"`
	Schedulers  map[string]uint64             `json:"schedulers"`
	Accusations map[protocol.FaultKind]uint64 `json:"accusations"`
}

// Add counts one run.
func (s *Summary) Add(scenario *Scenario, report *Report) {
	if s.Runs++; s.Runs == 1 {
		s.Protocols, s.Networks, s.Adversaries, s.Schedulers = map[string]uint64{}, map[string]uint64{}, map[string]uint64{}, map[string]uint64{}
		s.Accusations = map[protocol.FaultKind]uint64{}
	}
	s.add(&report.Counts)
	s.Protocols[scenario.Protocol.Name]++
	s.Networks[scenario.Profile.Name]++
	s.Schedulers[cmp.Or(scenario.Scheduler, None)]++
	for _, a := range scenario.Adversaries {
		for _, mode := range a.Modes {
			s.Adversaries[mode]++
		}
	}
	for kind, count := range report.Accusations {
		s.Accusations[kind] += count
	}
	if scenario.RealCrypto {
		s.RealCrypto++
	}
	if scenario.Retain > 0 {
		s.Pruning++
	}
	if report.Txs > uint64(scenario.DuplicateWindow) {
		s.Overflows++
	}
}

// Failure is a broken rule with the way to see it again.
type Failure struct {
	Seed    uint64
	Choices Choices
	Err     error
}

func (f *Failure) Error() string {
	return fmt.Sprintf("%v\nreplay it with: %s --trace", f.Err, f.Choices.Command(f.Seed))
}

func (f *Failure) Unwrap() error { return f.Err }

// Soak is a run of many seeds.
type Soak struct {
	Choices      Choices
	First, Seeds uint64
	Workers      int
	Progress     func(runs uint64) // called after each run, one call at a time; may be nil
}

// Run stops early at a failure, or when ctx ends. Of several failures it returns
// the lowest seed's, so the result does not depend on the workers.
func (s Soak) Run(ctx context.Context) (Summary, error) {
	if _, err := Draw(s.First, s.Choices); err != nil {
		return Summary{}, err
	}
	var (
		summary Summary
		failure *Failure
		mutex   sync.Mutex
		taken   atomic.Uint64
		failed  atomic.Bool
		workers sync.WaitGroup
	)
	work := func() {
		for !failed.Load() && ctx.Err() == nil {
			offset := taken.Add(1) - 1
			if offset >= s.Seeds {
				return
			}
			scenario, report, err := runSeed(s.First+offset, s.Choices)
			mutex.Lock()
			summary.Add(&scenario, &report)
			if err != nil && (failure == nil || s.First+offset < failure.Seed) {
				failure = &Failure{Seed: s.First + offset, Choices: s.Choices, Err: err}
				failed.Store(true)
			}
			if s.Progress != nil {
				s.Progress(summary.Runs)
			}
			mutex.Unlock()
		}
	}
	for range max(s.Workers, 1) {
		workers.Go(work)
	}
	if workers.Wait(); failure != nil {
		return summary, failure
	}
	return summary, ctx.Err()
}

func runSeed(seed uint64, choices Choices) (Scenario, Report, error) {
	scenario, err := Draw(seed, choices)
	if err != nil {
		return scenario, Report{}, err
	}
	report, err := Run(scenario, nil)
	return scenario, report, err
}
