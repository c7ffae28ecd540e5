package history

import (
	"errors"
	"fmt"

	"github.com/mibft/mib/internal/api/types"
)

// The ways in which a history can be wrong.
var (
	ErrDiverged        = errors.New("the logs differ")
	ErrGap             = errors.New("the log's positions are out of order")
	ErrDuplicate       = errors.New("a transaction was committed twice")
	ErrInvented        = errors.New("a transaction was committed that nobody submitted")
	ErrLost            = errors.New("an acknowledged transaction is lost")
	ErrMoved           = errors.New("an acknowledged transaction has moved")
	ErrNotLinearizable = errors.New("the history is not linearizable")
)

// Check returns the first way in which the operations and the final logs, of
// which there is at least one, are not those of a single correct log.
func Check(operations []Operation, logs []Log) error {
	for _, other := range logs[1:] {
		if err := compare(logs[0], other); err != nil {
			return err
		}
	}
	log := logs[0].Entries
	places, err := locate(log)
	if err != nil {
		return err
	}
	if err := checkAnswers(operations, places); err != nil {
		return err
	}
	if strays := Unsubmitted(operations, log); len(strays) > 0 {
		return fmt.Errorf("%w: %s at index %d", ErrInvented, strays[0].ID, strays[0].Index)
	}
	return linearize(operations, log, places)
}

func compare(a, b Log) error {
	for i := range min(len(a.Entries), len(b.Entries)) {
		if a.Entries[i] != b.Entries[i] {
			return fmt.Errorf("%w: replicas %d and %d at index %d", ErrDiverged, a.Replica, b.Replica, i)
		}
	}
	if len(a.Entries) != len(b.Entries) {
		return fmt.Errorf("%w: replica %d has %d transactions, replica %d has %d", ErrDiverged, a.Replica, len(a.Entries), b.Replica, len(b.Entries))
	}
	return nil
}

func locate(log []Entry) (map[types.Hash]Entry, error) {
	places := make(map[types.Hash]Entry, len(log))
	for i, e := range log {
		if e.Index != uint64(i) || i > 0 && e.Height < log[i-1].Height {
			return nil, fmt.Errorf("%w: entry %d has index %d and height %d", ErrGap, i, e.Index, e.Height)
		}
		if first, seen := places[e.ID]; seen {
			return nil, fmt.Errorf("%w: %s at indexes %d and %d", ErrDuplicate, e.ID, first.Index, i)
		}
		places[e.ID] = e
	}
	return places, nil
}

func checkAnswers(operations []Operation, places map[types.Hash]Entry) error {
	for _, op := range operations {
		switch final, found := places[op.ID]; {
		case op.Outcome != Answered:
		case !found:
			return fmt.Errorf("%w: client %d was told at %v that %s has index %d", ErrLost, op.Client, op.Return, op.ID, op.Index)
		case final != op.Entry:
			return fmt.Errorf("%w: client %d was told at %v that %s has index %d and height %d, but it has %d and %d",
				ErrMoved, op.Client, op.Return, op.ID, op.Index, op.Height, final.Index, final.Height)
		}
	}
	return nil
}

// Unsubmitted returns an append, at an unknown time, for each entry that no
// client submitted. Only a Byzantine replica may have made them.
func Unsubmitted(operations []Operation, log []Entry) (appends []Operation) {
	submitted := make(map[types.Hash]bool, len(log))
	for _, op := range operations {
		if op.Kind == Append {
			submitted[op.ID] = true
		}
	}
	for _, e := range log {
		if !submitted[e.ID] {
			appends = append(appends, Operation{Entry: e, Kind: Append, Outcome: Unknown})
		}
	}
	return appends
}
