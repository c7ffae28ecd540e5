package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"time"
)

const (
	resultsFile    = "results.jsonl"
	resultsVersion = 2
	maxResultBytes = 64 << 20
)

// record is one line of the results file: a point with its outcome, a
// calibration or a fit. A later line replaces an earlier one.
type record struct {
	Version     int
	At          time.Time
	Machine     string
	Build       string      `json:",omitempty"` // of the mib binary
	Point       *point      `json:",omitempty"`
	Outcome     outcome     `json:",omitzero"`
	Calibration calibration `json:",omitempty"`
	Overheads   *constants  `json:",omitempty"`
}

// store is the results file and what it holds.
type store struct {
	path        string
	done        map[point]record
	calibration calibration // nil until it is measured
	overheads   *constants  // nil until they are fitted to the calibration and the real points above
}

// openStore cuts off a last line that an interrupted write left unfinished.
func openStore(path string) (*store, error) {
	s := &store{path: path, done: map[point]record{}}
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return s, nil
	case err != nil:
		return nil, err
	case info.Size() > maxResultBytes:
		return nil, fmt.Errorf("%s is larger than %d MiB: move it away to start afresh", path, maxResultBytes>>20)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	whole := data[:bytes.LastIndexByte(data, '\n')+1]
	if err := s.read(whole); err != nil || len(whole) == len(data) {
		return s, err
	}
	return s, os.Truncate(path, int64(len(whole)))
}

func (s *store) read(lines []byte) error {
	number := 0
	for line := range bytes.Lines(lines) {
		number++
		if len(bytes.TrimSpace(line)) == 0 {
			continue
		}
		var r record
		err := json.Unmarshal(line, &r)
		switch {
		case r.Version != 0 && r.Version != resultsVersion:
			return fmt.Errorf("%s has format %d, and this program reads %d: move it away, or use another --out", s.path, r.Version, resultsVersion)
		case err != nil || r.Point == nil && r.Calibration == nil && r.Overheads == nil:
			return fmt.Errorf("%s:%d is not a result: delete the line, and its point runs again", s.path, number)
		}
		s.apply(r)
	}
	return nil
}

// apply forgets the fit and the simulations that rest on what a record replaces.
func (s *store) apply(r record) {
	switch {
	case r.Point != nil:
		if s.done[*r.Point] = r; !r.Point.fitted() {
			return
		}
	case r.Calibration != nil:
		s.calibration = r.Calibration
	}
	s.overheads = r.Overheads
	maps.DeleteFunc(s.done, func(p point, _ record) bool { return p.Source == simulated })
}

func (s *store) add(r record) error {
	r.Version, r.At, r.Machine = resultsVersion, time.Now().UTC().Truncate(time.Second), machine()
	line, err := json.Marshal(r)
	if err != nil {
		return err
	}
	file, err := os.OpenFile(s.path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	_, err = file.Write(append(line, '\n'))
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	s.apply(r)
	return nil
}
