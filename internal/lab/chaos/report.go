package chaos

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/mibft/mib/internal/lab/chaos/history"
)

// Report describes a run that passed.
type Report struct {
	Seed       uint64
	Faults     map[string]int
	Recoveries []time.Duration // from each heal to a commit through every correct replica

	Committed, Height uint64
	// Operations by outcome; Retried counts the answered ones that took several tries.
	Appends, Repeats, Reads, Retried, Unknown, TooOld int

	Changes            int // of members
	DroppedPackets     int
	Accusations        int // log lines and counters that name a replica that was made faulty
	Repaired, SetAside int // blocks, and data folders, after flipped bytes
	DiskExits          int
	DiskMessage        string // the last words of one of those
}

// Total is the number of faults.
func (r *Report) Total() (total int) {
	for _, count := range r.Faults {
		total += count
	}
	return total
}

func (r *Report) count(operations []history.Operation) {
	for _, op := range operations {
		switch {
		case op.Outcome == history.Unknown:
			r.Unknown++
		case op.Outcome == history.TooOld:
			r.TooOld++
		case op.Kind == history.Append:
			r.Appends++
		case op.Kind == history.Repeat:
			r.Repeats++
		default:
			r.Reads++
		}
		if op.Outcome == history.Answered && op.Tries > 1 {
			r.Retried++
		}
	}
}

func (r *Report) String() string {
	var kinds []string
	for _, name := range slices.Sorted(maps.Keys(r.Faults)) {
		kinds = append(kinds, fmt.Sprint(r.Faults[name], " ", name))
	}
	times := slices.Sorted(slices.Values(r.Recoveries))
	lines := []string{
		fmt.Sprintf("Passed with seed %d.", r.Seed),
		fmt.Sprintf("faults     %d: %s", r.Total(), strings.Join(kinds, ", ")),
		fmt.Sprintf("recovery   median %.2fs, longest %.2fs", times[len(times)/2].Seconds(), times[len(times)-1].Seconds()),
		fmt.Sprintf("log        %d transactions in %d blocks", r.Committed, r.Height),
		fmt.Sprintf("answered   %d appends, %d repeats, %d reads; %d after a retry", r.Appends, r.Repeats, r.Reads, r.Retried),
		fmt.Sprintf("otherwise  %d unknown, %d too old", r.Unknown, r.TooOld),
	}
	if r.Changes > 0 {
		lines = append(lines, fmt.Sprintf("members    %d changes", r.Changes))
	}
	if r.DroppedPackets > 0 {
		lines = append(lines, fmt.Sprintf("network    %d packets dropped", r.DroppedPackets))
	}
	if r.Accusations > 0 {
		lines = append(lines, fmt.Sprintf("accused    only replicas that were made faulty, in %d log lines and counters", r.Accusations))
	}
	if r.Repaired+r.SetAside > 0 {
		lines = append(lines, fmt.Sprintf("damage     %d blocks repaired, %d folders set aside", r.Repaired, r.SetAside))
	}
	if r.DiskExits > 0 {
		lines = append(lines, fmt.Sprintf("full disk  %d exits, such as %q", r.DiskExits, r.DiskMessage))
	}
	return strings.Join(lines, "\n")
}
