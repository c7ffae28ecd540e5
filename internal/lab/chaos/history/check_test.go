package history

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

type record struct {
	operations []Operation // the append of index i is at i
	logs       []Log
}

// sound makes a history in which index i takes effect at second i+10, and
// operations last up to ten seconds.
func sound(random *rand.Rand, length int) *record {
	var log []Entry
	var appends, others []Operation
	jitter := func() time.Duration { return time.Duration(random.Int64N(int64(5 * time.Second))) }
	for i := range length {
		e := Entry{Index: uint64(i), Height: uint64(i/7 + 1)}
		binary.BigEndian.PutUint64(e.ID[:], uint64(i+1))
		log = append(log, e)
		at := time.Duration(i+10) * time.Second
		op := Operation{Entry: e, Kind: Append, Outcome: Answered, Call: at - jitter(), Return: at + jitter()}
		switch random.IntN(20) {
		case 0:
			op = Operation{Entry: Entry{ID: e.ID}, Kind: Append, Outcome: Unknown, Call: op.Call}
		case 1:
			others = append(others, Operation{Entry: e, Kind: Read, Outcome: Answered, Call: at - jitter(), Return: at + jitter()})
		case 2:
			others = append(others, Operation{Entry: e, Kind: Repeat, Outcome: Answered, Call: at + time.Hour, Return: at + 2*time.Hour})
		case 3:
			e.ID[31] = 1 // never committed
			others = append(others, Operation{Entry: Entry{ID: e.ID}, Kind: Append, Outcome: Unknown, Call: at})
		}
		appends = append(appends, op)
	}
	return &record{append(appends, others...), []Log{{0, log}, {1, slices.Clone(log)}}}
}

func (r *record) editLogs(edit func([]Entry) []Entry) {
	for i := range r.logs {
		r.logs[i].Entries = edit(r.logs[i].Entries)
	}
}

// answer makes the append of an index an answered one.
func (r *record) answer(index int) *Operation {
	op := &r.operations[index]
	op.Entry, op.Outcome, op.Return = r.logs[0].Entries[index], Answered, time.Duration(index+11)*time.Second
	return op
}

func TestDoctoredHistoriesFail(t *testing.T) {
	const length = 2*stretchEntries + 100
	for name, c := range map[string]struct {
		doctor func(*record)
		want   error
	}{
		"untouched":     {func(*record) {}, nil},
		"a forked log":  {func(r *record) { r.logs[1].Entries[5].ID[20]++ }, ErrDiverged},
		"a shorter log": {func(r *record) { r.logs[1].Entries = r.logs[1].Entries[:9] }, ErrDiverged},
		"a hole":        {func(r *record) { r.editLogs(func(l []Entry) []Entry { return slices.Delete(l, 3, 4) }) }, ErrGap},
		"a repeat committed": {func(r *record) {
			r.editLogs(func(l []Entry) []Entry { return append(l, Entry{ID: l[0].ID, Index: length, Height: length}) })
		}, ErrDuplicate},
		"an entry from nowhere": {func(r *record) {
			r.editLogs(func(l []Entry) []Entry { return append(l, Entry{Index: length, Height: length}) })
		}, ErrInvented},
		"the same from a Byzantine replica": {func(r *record) {
			r.editLogs(func(l []Entry) []Entry { return append(l, Entry{Index: length, Height: length}) })
			r.operations = append(r.operations, Unsubmitted(r.operations, r.logs[0].Entries)...)
		}, nil},
		"the tail dropped": {func(r *record) {
			r.answer(length - 1)
			r.editLogs(func(l []Entry) []Entry { return l[:length-1] })
		}, ErrLost},
		"another index":  {func(r *record) { r.answer(40).Index++ }, ErrMoved},
		"another height": {func(r *record) { r.answer(40).Height++ }, ErrMoved},
		"a read of the future": {func(r *record) {
			r.operations = append(r.operations, Operation{Entry: r.logs[0].Entries[90], Kind: Read, Outcome: Answered, Return: time.Second})
		}, ErrNotLinearizable},
		"ordered before an earlier answer": {func(r *record) {
			op := r.answer(40)
			op.Call, op.Return = 100*time.Second, 101*time.Second
		}, ErrNotLinearizable},
		"the same across stretches": {func(r *record) {
			op := r.answer(stretchEntries - 1)
			op.Call, op.Return = op.Call+time.Minute, op.Return+time.Minute
		}, ErrNotLinearizable},
	} {
		t.Run(name, func(t *testing.T) {
			r := sound(rand.New(rand.NewPCG(1, 1)), length)
			c.doctor(r)
			if err := Check(r.operations, r.logs); !errors.Is(err, c.want) {
				t.Errorf("got %v, want %v", err, c.want)
			}
		})
	}
}

// An append that is shifted in time is illegal exactly if it then contradicts
// the log's order, whichever stretches the two operations are in.
func TestShiftsAreJudgedByRealTimeOrder(t *testing.T) {
	verdicts := map[bool]int{}
	for seed := range uint64(30) {
		random := rand.New(rand.NewPCG(seed, 2))
		r := sound(random, stretchEntries+20)
		r.operations = r.operations[:stretchEntries+20]
		op, shift := r.answer(stretchEntries-5+random.IntN(10)), time.Duration(random.IntN(31)-15)*time.Second
		op.Call, op.Return = op.Call+shift, op.Return+shift

		legal, lastCall := true, time.Duration(0)
		for _, op := range r.operations {
			lastCall = max(lastCall, op.Call)
			legal = legal && (op.Outcome != Answered || op.Return >= lastCall)
		}
		verdicts[legal]++
		if err := Check(r.operations, r.logs); (err == nil) != legal {
			t.Errorf("seed %d: legal is %v, but got %v", seed, legal, err)
		}
	}
	if len(verdicts) != 2 {
		t.Errorf("all seeds had one verdict: %v", verdicts)
	}
}
