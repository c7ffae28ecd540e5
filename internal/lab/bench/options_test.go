package bench

import (
	"testing"
	"time"
)

func TestTheDefaultLoadIsTheSameForEveryClusterAndEntry(t *testing.T) {
	for _, c := range []struct{ n, entries, atEach int }{{4, 0, 10_000}, {6, 0, 10_000}, {16, 0, 3750}, {6, 1, 60_000}, {6, 9, 10_000}} {
		o := Defaults()
		o.Entries = c.entries
		if shape, err := o.loadShape(4, c.n); err != nil || shape.InFlight != c.atEach {
			t.Errorf("%+v: %d in flight, %v", c, shape.InFlight, err)
		}
	}
}

func TestALargeClusterIsMeasuredForLonger(t *testing.T) {
	for n, want := range map[int][2]time.Duration{-1: {3, 20}, 6: {3, 20}, 31: {40, 30}} {
		if warmup, duration := UsualTimes(n); warmup != want[0]*time.Second || duration != want[1]*time.Second {
			t.Errorf("n=%d: %v and %v", n, warmup, duration)
		}
	}
}
