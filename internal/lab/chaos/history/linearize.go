package history

import (
	"fmt"
	"math"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/mibft/mib/internal/api/types"
)

const (
	// Porcupine's memory grows with the square of a history's length, so it is
	// given the operations on this many log entries at a time.
	stretchEntries = 1024
	// Only a failing search can take this long.
	stretchTimeout = time.Minute
	never          = math.MaxInt64
)

// step is an operation on a log whose state is its length. It either grows the
// log from one length to another, or shows that it is at least so long.
type step struct {
	grows    bool
	from, to uint64
}

var logModel = porcupine.Model{
	Init: func() any { return uint64(0) },
	Step: func(state, input, _ any) (bool, any) {
		length, s := state.(uint64), input.(step)
		if s.grows {
			return length == s.from, s.to
		}
		return length >= s.to, length
	},
}

// linearize checks that the log's order respects real time. Cutting the history
// into stretches loses nothing: all that the earlier appends demand of a later
// operation is that it returns after the last of them was called, and one
// append that stands for them all demands the same.
func linearize(operations []Operation, log []Entry, places map[types.Hash]Entry) error {
	var lastCall int64
	for i, stretch := range stretches(operations, len(log), places) {
		first := uint64(i * stretchEntries)
		earlier := porcupine.Operation{Input: step{grows: true, to: first}, Call: lastCall, Return: never}
		for _, op := range stretch {
			if op.Input.(step).grows {
				lastCall = max(lastCall, op.Call)
			}
		}
		if first > 0 {
			stretch = append(stretch, earlier)
		}
		if verdict := porcupine.CheckOperationsTimeout(logModel, stretch, stretchTimeout); verdict != porcupine.Ok {
			return fmt.Errorf("%w: Porcupine says %q of indexes %d to %d", ErrNotLinearizable, verdict, first, first+stretchEntries-1)
		}
	}
	return nil
}

// stretches sorts the operations that took effect by their place in the log.
func stretches(operations []Operation, length int, places map[types.Hash]Entry) [][]porcupine.Operation {
	sorted := make([][]porcupine.Operation, (length+stretchEntries-1)/stretchEntries)
	for _, op := range operations {
		place, committed := places[op.ID]
		if !committed || op.Kind != Append && op.Outcome != Answered {
			continue
		}
		checked := porcupine.Operation{
			ClientId: op.Client, Call: int64(op.Call), Return: never,
			Input: step{grows: op.Kind == Append, from: place.Index, to: place.Index + 1},
		}
		if op.Outcome == Answered {
			checked.Return = int64(op.Return)
		}
		at := place.Index / stretchEntries
		sorted[at] = append(sorted[at], checked)
	}
	return sorted
}
