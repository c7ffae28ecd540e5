package mib_test

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mibft/mib"
	"github.com/mibft/mib/internal/config"
)

// A scribe is a journal with snapshots.
type scribe struct {
	journal
	interval uint64
	flaw     string        // is added to its snapshots
	hold     chan struct{} // if not nil, Save writes without end until it is closed
	saved    chan uint64   // if not nil, gets the position of each whole Save
	open     atomic.Int64
	restored atomic.Uint64
}

func (s *scribe) SnapshotInterval() uint64 { return s.interval }

func (s *scribe) Snapshot() (mib.Snapshot, error) {
	if s.open.Add(1) > 1 {
		panic("two snapshots are open")
	}
	return page{s, s.txs}, nil
}

func (s *scribe) Restore(count uint64, state io.Reader) error {
	text, err := io.ReadAll(state)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.txs = strings.Fields(string(text))
	s.restored.Store(count)
	return err
}

type page struct {
	by  *scribe
	txs []string
}

func (p page) Save(w io.Writer) error {
	for waiting := p.by.hold != nil; waiting; {
		select {
		case <-p.by.hold:
			waiting = false
		case <-time.After(time.Millisecond):
			if _, err := w.Write(nil); err != nil {
				return err
			}
		}
	}
	_, err := io.WriteString(w, strings.Join(p.txs, " ")+p.by.flaw)
	if p.by.saved != nil {
		p.by.saved <- uint64(len(p.txs))
	}
	return err
}

func (p page) Close() error {
	p.by.open.Add(-1)
	return nil
}

// awaitText waits until a page of a replica holds some text.
func awaitText(t *testing.T, url, text string) {
	t.Helper()
	for ctx := patient(t); ; time.Sleep(5 * time.Millisecond) {
		response, err := http.Get(url)
		check(t, err)
		body, err := io.ReadAll(response.Body)
		check(t, errors.Join(err, response.Body.Close()))
		if strings.Contains(string(body), text) {
			return
		}
		if ctx.Err() != nil {
			t.Fatalf("%s never said %q, but:\n%s", url, text, body)
		}
	}
}

func awaitMetric(t *testing.T, r *mib.Replica, name string, value int) {
	t.Helper()
	awaitText(t, r.AdminURL()+"/metrics", fmt.Sprintf("\nmib_%s %d\n", name, value))
}

func TestDivergedApplicationStopsUntilItsStateIsDeleted(t *testing.T) {
	dirs, _ := newCluster(t)
	flawed := &scribe{interval: 2, flaw: "!"}
	odd, sound := start(t, dirs[0], mib.Options{Application: flawed}), start(t, dirs[1], mib.Options{Application: &scribe{interval: 2}})
	start(t, dirs[2], mib.Options{Application: &scribe{interval: 2}})
	// The fourth stays down, so no commit can do without the diverged replica.
	submitAll(t, sound, "a", "b")
	if err := odd.WaitApplied(patient(t), 2); !errors.Is(err, mib.ErrDiverged) {
		t.Fatalf("WaitApplied returned %v", err)
	}
	awaitText(t, odd.URL()+"/v1/status", `"state":"diverged"`)
	submitAll(t, odd, "c")
	check(t, sound.WaitApplied(patient(t), 2))
	awaitMetric(t, sound, "snapshot_position", 2)

	for evidence := filepath.Join(dirs[0], config.DataFolder, "snapshots", "*.diverged"); ; time.Sleep(time.Millisecond) {
		if found, _ := filepath.Glob(evidence); len(found) == 1 {
			break
		}
	}
	check(t, odd.Close())
	odd = start(t, dirs[0], mib.Options{Application: flawed})
	if err := odd.WaitApplied(patient(t), 0); !errors.Is(err, mib.ErrDiverged) {
		t.Fatalf("after a restart, WaitApplied returned %v", err)
	}
	check(t, odd.Close())
	if len(flawed.txs) != 2 {
		t.Errorf("it went on to apply %q", flawed.txs)
	}

	mended := start(t, dirs[0], mib.Options{Application: &scribe{interval: 2}})
	check(t, mended.WaitApplied(patient(t), 2))
	awaitMetric(t, mended, "snapshot_position", 2)
}

func TestEmptyApplicationStartsFromTheSnapshotUnlessThatIsDamaged(t *testing.T) {
	dirs, _ := newCluster(t)
	r := start(t, dirs[0], mib.Options{Application: &scribe{interval: 2}})
	start(t, dirs[1], mib.Options{Application: &scribe{interval: 2}})
	start(t, dirs[2], mib.Options{})
	submitAll(t, r, "a", "b", "c")
	awaitMetric(t, r, "snapshot_position", 2)
	restart := func(wantRestored uint64) {
		t.Helper()
		check(t, r.Close())
		app := &scribe{interval: 2}
		r = start(t, dirs[0], mib.Options{Application: app})
		check(t, r.WaitApplied(patient(t), 2))
		if got := strings.Join(app.txs, ""); got != "abc" || app.restored.Load() != wantRestored {
			t.Fatalf("it has %q, from a snapshot at %d", got, app.restored.Load())
		}
	}
	restart(2)
	states, err := filepath.Glob(filepath.Join(dirs[0], config.DataFolder, "snapshots", "*.state"))
	check(t, err)
	check(t, os.WriteFile(states[0], []byte("a x"), 0o600))
	restart(0)
	awaitMetric(t, r, "snapshot_position", 2)
}

func TestSlowSaveHoldsUpNoApplyAndYieldsToARounderPosition(t *testing.T) {
	dirs, _ := newCluster(t)
	app := &scribe{interval: 1, hold: make(chan struct{}), saved: make(chan uint64, 8)}
	r := start(t, dirs[0], mib.Options{Application: app})
	startAll(t, dirs[1:3])
	submitAll(t, r, "1", "2", "3", "4", "5", "6", "7")
	check(t, r.WaitApplied(patient(t), 6))
	awaitMetric(t, r, "snapshots_skipped_total", 6)
	close(app.hold)
	if position := <-app.saved; position != 4 {
		t.Errorf("it saved position %d", position)
	}
	check(t, r.Close())
	if open := app.open.Load(); open != 0 {
		t.Errorf("%d snapshots are left open", open)
	}
}

func TestSnapshotIntervalOfZeroIsRefused(t *testing.T) {
	dirs, _ := newCluster(t)
	if _, err := mib.Start(dirs[0], mib.Options{Application: &scribe{}}); err == nil || !strings.Contains(err.Error(), "SnapshotInterval") {
		t.Errorf("Start returned %v", err)
	}
}

// A listener is a log that calls heard at a line with some text.
type listener struct {
	text  string
	heard func()
}

func (l listener) Write(line []byte) (int, error) {
	if strings.Contains(string(line), l.text) {
		l.heard()
	}
	return len(line), nil
}

func TestRetentionWinsWithAWarning(t *testing.T) {
	dirs, _ := newCluster(t)
	path := filepath.Join(dirs[0], config.ReplicaFile)
	settings, err := os.ReadFile(path)
	check(t, err)
	check(t, os.WriteFile(path, []byte(strings.Replace(string(settings), "retain_mb = 0", "retain_mb = 1", 1)), 0o600))
	var warned atomic.Bool
	log := slog.New(slog.NewTextHandler(listener{"raise retain_mb or shorten SnapshotInterval", func() { warned.Store(true) }}, nil))
	r, err := mib.Start(dirs[0], mib.Options{Application: &scribe{interval: 1000}, Logger: log})
	check(t, err)
	defer func() { check(t, r.Close()) }()
	startAll(t, dirs[1:3])
	for i, ctx := 0, patient(t); !warned.Load(); i++ {
		position, err := r.Submit(ctx, append(fmt.Append(nil, i), make([]byte, 100<<10)...))
		check(t, err)
		check(t, r.WaitApplied(ctx, position.Index))
	}
	awaitMetric(t, r, "snapshot_gap", 1)
}

func TestApplicationWaitsForTheRepairOfABlock(t *testing.T) {
	dirs, _ := newCluster(t)
	replicas, tx := startAll(t, dirs), strings.Repeat("x", 100<<10)
	submitAll(t, replicas[0], tx, "and one more")
	check(t, replicas[0].Close())
	segments, err := filepath.Glob(filepath.Join(dirs[0], config.DataFolder, "bodies", "*.seg"))
	check(t, err)
	body, err := os.ReadFile(segments[0])
	check(t, err)
	body[1000]++
	check(t, os.WriteFile(segments[0], body, 0o600))
	app := &journal{}
	check(t, start(t, dirs[0], mib.Options{Application: app}).WaitApplied(patient(t), 1))
	if app.txs[0] != tx {
		t.Error("it applied the damaged transaction")
	}
}
