package snapshots

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/mibft/mib/internal/core/snapshot"
)

// ErrUnusable is returned by Restore for a snapshot that is damaged or gone. The
// application has not been touched, and the status changes soon.
var ErrUnusable = errors.New("the snapshot cannot be read")

// Service joins an application's goroutines to the snapshot machine, which only
// the replica's loop may touch.
type Service struct {
	// ChunkSize may be lowered before the first Take, on all replicas alike.
	ChunkSize uint32

	folder  *Folder
	atStart func() (applied uint64, err error)
	log     *slog.Logger
	wake    func()

	mu      sync.Mutex
	inputs  []func(*snapshot.Machine)
	applied uint64
	needed  uint64 // as the machine was last told
	status  snapshot.Status
	changed chan struct{} // closed and replaced when Held, Incoming or Diverged changes

	taken, skipped, restored atomic.Uint64
	restoreRead, restoreSize atomic.Uint64
}

// Stats is the state of a replica's snapshots. Counters start at zero with the process.
type Stats struct {
	snapshot.Status
	Taken, Skipped, Restored uint64
	RestoreRead, RestoreSize uint64 // bytes of the restore under way
}

// NewService returns the service of an application. Open asks how much that has applied.
func NewService(folder *Folder, applied func() (uint64, error), log *slog.Logger) *Service {
	return &Service{ChunkSize: snapshot.ChunkSize, folder: folder, atStart: applied, log: log, changed: make(chan struct{})}
}

// Open reads the folder, once the ledger has locked it. wake must make the loop take a step.
func (s *Service) Open(wake func()) (*snapshot.Config, error) {
	stored, diverged, err := s.folder.load(s.log)
	if err != nil {
		return nil, fmt.Errorf("opening the application's snapshots: %w", err)
	}
	applied, err := s.atStart()
	if err != nil {
		return nil, err
	}
	s.wake, s.applied = wake, applied
	return &snapshot.Config{Store: s.folder, Report: s.report, Applied: applied, Stored: stored, Diverged: diverged}, nil
}

// Deliver gives the machine what the application's side has left for it. It is
// called before each Flush with the index where the ledger begins, so the core
// never acts on a ledger that has left the application behind without knowing it.
func (s *Service) Deliver(m *snapshot.Machine, firstIndex uint64) {
	s.mu.Lock()
	inputs, before := s.inputs, s.needed
	if s.inputs, s.needed = nil, 0; s.applied < firstIndex {
		s.needed = firstIndex
	}
	needed := s.needed
	s.mu.Unlock()
	if needed != before {
		m.Need(needed)
	}
	for _, input := range inputs {
		input(m)
	}
}

func (s *Service) post(input func(*snapshot.Machine)) {
	s.mu.Lock()
	s.inputs = append(s.inputs, input)
	s.mu.Unlock()
	s.wake()
}

func (s *Service) report(next snapshot.Status) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if old := s.status; next.Held != old.Held || next.Incoming != old.Incoming || next.Diverged != old.Diverged {
		close(s.changed)
		s.changed = make(chan struct{})
	}
	s.status = next
}

// Status returns the machine's last word, and a channel that is closed at its next change but for progress.
func (s *Service) Status() (snapshot.Status, <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.status, s.changed
}

// Stats returns the current figures.
func (s *Service) Stats() Stats {
	status, _ := s.Status()
	return Stats{
		Status: status, Taken: s.taken.Load(), Skipped: s.skipped.Load(), Restored: s.restored.Load(),
		RestoreRead: s.restoreRead.Load(), RestoreSize: s.restoreSize.Load(),
	}
}

// Dir is the path of the folder, for messages.
func (s *Service) Dir() string { return s.folder.dir }

// Advance says how many transactions the application has applied by now.
func (s *Service) Advance(applied uint64) {
	s.mu.Lock()
	s.applied = applied
	needy := s.needed > 0
	s.mu.Unlock()
	if needy {
		s.wake()
	}
}

// Skip counts a position at which no snapshot came about.
func (s *Service) Skip() { s.skipped.Add(1) }

// Take stores what save writes as the state at a position. It returns a channel
// that is closed once the machine has it. Only then may it be called again.
func (s *Service) Take(ctx context.Context, position, height uint64, save func(io.Writer) error) (stored <-chan struct{}, err error) {
	manifest, leaves, err := s.folder.write(ctx, snapshot.Manifest{Position: position, Height: height, ChunkSize: s.ChunkSize}, save)
	if err != nil {
		return nil, err
	}
	s.taken.Add(1)
	done := make(chan struct{})
	s.post(func(m *snapshot.Machine) { m.Taken(manifest, leaves, func() { close(done) }) })
	return done, nil
}

// Restore streams a held snapshot's state to restore, having first read it
// through: an application cannot be expected to undo half a restore.
func (s *Service) Restore(ctx context.Context, manifest snapshot.Manifest, restore func(io.Reader) error) (err error) {
	s.restoreSize.Store(manifest.Size)
	defer func() { s.restoreSize.Store(0); s.restoreRead.Store(0) }()
	state, err := s.folder.open(ctx, manifest)
	if err == nil {
		defer func() { _ = state.file.Close() }() // it was only read
		err = state.check()
	}
	if errors.Is(err, snapshot.ErrDamaged) {
		cause := err
		s.post(func(m *snapshot.Machine) { m.Damaged(manifest, cause) })
		return ErrUnusable
	} else if err != nil {
		return err
	}
	state.progress = &s.restoreRead
	if err := restore(state); err != nil {
		return err
	}
	if state.err != nil && !errors.Is(state.err, io.EOF) {
		return state.err
	}
	s.restored.Add(1)
	return nil
}
