// Package history records what clients asked and were told, and checks it
// against the replicas' final logs.
package history

import (
	"bufio"
	"encoding/json"
	"errors"
	"os"
	"time"

	"github.com/mibft/mib/internal/api/types"
)

// Kind is what a client asked.
type Kind string

// The kinds of operation.
const (
	Append Kind = "append" // a new transaction, with all its retries
	Repeat Kind = "repeat" // one that was submitted before
	Read   Kind = "read"   // a log entry
)

// Outcome is what a client was told in the end.
type Outcome string

// The outcomes. Only an answered operation has a position and a return time.
const (
	Answered Outcome = "answered"
	Unknown  Outcome = "unknown" // the client gave up
	TooOld   Outcome = "too-old" // the retry outlived the duplicate window
)

// Entry is a transaction at its place in a log.
type Entry struct {
	ID      types.Hash `json:"id"`
	Index   uint64     `json:"index"`
	Height  uint64     `json:"height"`
	Control bool       `json:"control,omitempty"` // a record of a change of members
}

// Operation is one transaction of one request. Times count from the run's start.
type Operation struct {
	Entry
	Client  int           `json:"client"`
	Kind    Kind          `json:"kind"`
	Outcome Outcome       `json:"outcome"`
	Tries   int           `json:"tries"`
	Call    time.Duration `json:"call"`
	Return  time.Duration `json:"return"`
}

// Log is all that one replica holds.
type Log struct {
	Replica int
	Entries []Entry
}

// Write saves operations as one JSON object a line.
func Write(path string, operations []Operation) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	out := bufio.NewWriter(file)
	encoder := json.NewEncoder(out)
	for i := 0; i < len(operations) && err == nil; i++ {
		err = encoder.Encode(&operations[i])
	}
	return errors.Join(err, out.Flush(), file.Close())
}
