package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"runtime"
	"slices"
	"sync"
	"time"
)

// runner measures the points that its store lacks.
type runner struct {
	store     *store
	whole     plan
	binary    string
	workers   int       // for simulations
	stretch   float64   // of real points
	deadline  time.Time // zero for none
	progress  io.Writer
	calibrate func(context.Context) (calibration, error)

	build  string
	failed int
}

// batch is points of one source, and how far they are.
type batch struct {
	points   []point
	workers  int
	stretch  float64
	finished int
	// Estimated time, and what the finished points really took.
	left, expected, taken time.Duration
}

// newBatch orders real points in rounds, so that the machine's drift falls on all
// settings alike and shows in their ranges. Simulations go from the dearest
// down, so that the workers end together.
func newBatch(points []point, from source, workers int, stretch float64) *batch {
	points = slices.DeleteFunc(slices.Clone(points), func(p point) bool { return p.Source != from })
	slices.SortStableFunc(points, func(a, b point) int {
		if from == measured {
			return cmp.Compare(a.Repeat, b.Repeat)
		}
		return cmp.Compare(b.estimate(), a.estimate())
	})
	return &batch{points: points, workers: workers, stretch: stretch, left: estimate(points)}
}

// corrected scales an estimate by how the estimates have held so far.
func (b *batch) corrected(d time.Duration) time.Duration {
	const prior = 10 * time.Second // keeps the first points from swinging it
	return time.Duration(float64(d) * (float64(b.taken) + b.stretch*float64(prior)) / float64(b.expected+prior))
}

func (b *batch) remaining() time.Duration { return b.corrected(b.left) / time.Duration(b.workers) }

func (r *runner) say(format string, args ...any) {
	_, _ = fmt.Fprintf(r.progress, format+"\n", args...) // progress is not worth failing for
}

func (r *runner) affords(d time.Duration) bool {
	return r.deadline.IsZero() || time.Until(r.deadline) >= d
}

// todo lists what is to be measured of some points. Simulations need the points
// of the fit, and are void once one of those or the calibration is new.
func (r *runner) todo(selected []point, redo, recalibrate bool) []point {
	wanted := selected
	if !redo {
		wanted = r.store.missing(selected)
	}
	simulations := slices.DeleteFunc(slices.Clone(selected), func(p point) bool { return p.Source != simulated })
	if len(simulations) > 0 {
		wanted = slices.Concat(wanted, r.store.missing(r.whole.fitted()))
	}
	if recalibrate || slices.ContainsFunc(wanted, point.fitted) {
		wanted = slices.Concat(wanted, simulations)
	}
	return plan{{points: wanted}}.points()
}

// run gives the calibration and each real point the machine to themselves, then
// shares it among the simulations. A point that fails is counted and left to do.
func (r *runner) run(ctx context.Context, points []point, recalibrate bool) (err error) {
	alone, together := newBatch(points, measured, 1, r.stretch), newBatch(points, simulated, r.workers, 1)
	if len(alone.points) > 0 {
		if r.build, err = fingerprint(r.binary); err != nil {
			return fmt.Errorf("real points need --mib, the path of the binary that make build writes: %w", err)
		}
	}
	r.say("%d real points (about %v) and %d simulated (about %v) to do",
		len(alone.points), alone.remaining().Round(time.Second), len(together.points), together.remaining().Round(time.Second))
	if (recalibrate || len(together.points) > 0 && r.store.calibration == nil) && r.affords(calibrationEstimate) {
		r.say("measuring CPU costs with the micro-benchmarks (about %v)", calibrationEstimate)
		c, err := r.calibrate(ctx)
		if err != nil {
			return err
		}
		if err := r.store.add(record{Calibration: c}); err != nil {
			return err
		}
	}
	err = r.runBatch(ctx, alone, together.remaining(), func(p point) (outcome, error) { return runReal(ctx, r.binary, p.stretched(r.stretch)) })
	if err != nil || len(together.points) == 0 || ctx.Err() != nil {
		return err
	}
	if err := r.fit(ctx); err != nil || r.store.overheads == nil {
		return err
	}
	prices := model{r.store.calibration, *r.store.overheads}
	return r.runBatch(ctx, together, 0, func(p point) (outcome, error) {
		o, _, err := prices.simulate(p)
		return o, err
	})
}

// fit leaves the store without overheads if what they need is missing.
func (r *runner) fit(ctx context.Context) error {
	if r.store.overheads != nil || r.store.calibration == nil || !r.affords(fitEstimate) {
		return nil
	}
	if left := r.store.missing(r.whole.fitted()); len(left) > 0 {
		r.say("no simulation can run before the %d real points that the fit still needs", len(left))
		return nil
	}
	r.say("fitting the overheads to real points (about %v)", fitEstimate)
	o, err := fitOverheads(ctx, r.store.calibration, gather(r.whole, r.store).targets(runtime.NumCPU()))
	if err != nil {
		return err
	}
	return r.store.add(record{Overheads: &o})
}

// result is a point that has ended.
type result struct {
	point   point
	outcome outcome
	err     error
	took    time.Duration
}

// runBatch passes over a point that would not end by the deadline. On an
// interrupt it waits for a real point to clean up, but not for a simulation.
func (r *runner) runBatch(ctx context.Context, b *batch, later time.Duration, measure func(point) (outcome, error)) error {
	results, running := make(chan result, b.workers), 0
	var cleanUp sync.WaitGroup
	defer cleanUp.Wait()
	for todo := b.points; len(todo) > 0 || running > 0; {
		if len(todo) > 0 && running < b.workers && ctx.Err() == nil {
			p := todo[0]
			if todo = todo[1:]; !r.affords(b.corrected(p.estimate())) {
				b.left -= p.estimate()
				continue
			}
			running++
			work := func() {
				began := time.Now()
				o, err := measure(p)
				results <- result{p, o, err, time.Since(began)}
			}
			if p.Source == measured {
				cleanUp.Go(work)
			} else {
				go work()
			}
			continue
		}
		select {
		case <-ctx.Done():
			return nil
		case ended := <-results:
			running--
			if ended.err != nil && ctx.Err() != nil {
				return nil
			}
			if err := r.finish(b, ended, later); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *runner) finish(b *batch, ended result, later time.Duration) error {
	p := ended.point
	b.finished++
	b.left, b.expected, b.taken = b.left-p.estimate(), b.expected+p.estimate(), b.taken+ended.took
	head := fmt.Sprintf("[%s %d/%d, %v left] %s", p.Source, b.finished, len(b.points), (b.remaining() + later).Round(time.Second), p.describe())
	if ended.err != nil {
		r.failed++
		r.say("%s FAILED: %v", head, ended.err)
		return nil
	}
	r.say("%s: %.0f tx/s, %.1f ms (took %.1f s)", head, ended.outcome.TxPerSec, ended.outcome.P50MS, ended.took.Seconds())
	saved := record{Point: &p, Outcome: ended.outcome}
	if p.Source == measured {
		saved.Build = r.build
	}
	return r.store.add(saved)
}
