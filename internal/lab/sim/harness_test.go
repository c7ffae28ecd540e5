package sim

import (
	"os"
	"runtime"
	"runtime/debug"
	"testing"
	"time"

	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

const step = time.Millisecond

func TestMain(m *testing.M) {
	debug.SetGCPercent(800) // little outlives a schedule
	os.Exit(m.Run())
}

// scaled is a count of schedules, or a twentieth of it where tests are to be brief.
func scaled(count uint64) uint64 {
	if raceDetector || testing.Short() {
		return max(count/20, 4)
	}
	return count
}

// quiet returns a scenario with no fault and no load, in lockstep.
func quiet(t testing.TB, name string, n int) Scenario {
	t.Helper()
	spec, err := protocol.Lookup(name)
	if err != nil {
		t.Fatal(err)
	}
	f, err := spec.Faults(n, 0)
	if err != nil {
		t.Fatal(err)
	}
	return Scenario{Seed: 1, Depth: 2, FetchBytes: 1 << 20, Profile: Lockstep(step), Params: core.Params{
		Protocol: spec, N: n, F: f, Overlap: 2, DuplicateWindow: 4096 + 8*n, MaxBatch: mempool.Limit{Txs: 4, Bytes: 256},
	}}
}

// start is a time at which all replicas are connected.
const start = 10 * step

// submit adds requests of one transaction each, a gap apart.
func (s *Scenario) submit(to protocol.Set, count int, gap time.Duration) {
	for i := range count {
		s.Requests = append(s.Requests, Request{At: start + time.Duration(i)*gap, To: to, Txs: 1, TxBytes: 16})
	}
}

// submitToEach gives every replica a transaction of its own at the same moment.
func (s *Scenario) submitToEach() {
	for replica := range s.N {
		s.submit(protocol.Only(replica), 1, 0)
	}
}

// corrupt makes the last f replicas faulty.
func (s *Scenario) corrupt(modes ...string) {
	for i := range s.F {
		s.Adversaries = append(s.Adversaries, Adversary{Replica: s.N - 1 - i, Modes: modes})
	}
}

// script is a scheduler made of functions, each of which may be nil.
type script struct {
	sent func(from int, m *wire.Message)
	hold func(from, to int, m *wire.Message) time.Duration // in all
}

func (s script) Sent(from int, m *wire.Message) {
	if s.sent != nil {
		s.sent(from, m)
	}
}

func (s script) Hold(from, to int, m *wire.Message, age time.Duration) time.Duration {
	if s.hold == nil {
		return 0
	}
	return max(0, s.hold(from, to, m)-age)
}

func build(t testing.TB, s Scenario) *world {
	t.Helper()
	w, err := newWorld(s)
	if err != nil {
		t.Fatal(err)
	}
	return w
}

func (w *world) mustPlay(t testing.TB) Report {
	t.Helper()
	report, err := w.run(w.play)
	if err != nil {
		t.Fatalf("%s\n%v", w.Describe(), err)
	}
	return report
}

func play(t testing.TB, s Scenario) Report {
	t.Helper()
	return build(t, s).mustPlay(t)
}

func soak(t *testing.T, choices Choices, seeds uint64) Summary {
	t.Helper()
	summary, err := Soak{Choices: choices, First: 1, Seeds: seeds, Workers: runtime.GOMAXPROCS(0)}.Run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return summary
}
