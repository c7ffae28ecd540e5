package sim

import (
	"encoding/binary"
	"io"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"time"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/core/threshold"
	"github.com/mibft/mib/internal/lab/byzantine"
	"github.com/mibft/mib/protocol"
)

const (
	// Longer than anything in a run takes.
	patience = time.Hour
	// A cluster that makes no block for this long is idle.
	quietTime = 30 * time.Second
	// HoldBackScheduler's delay, which is above the core's longest wait.
	holdBackDelay = 10 * time.Second
)

// world is one run.
type world struct {
	clock
	Scenario
	q      protocol.Quorum
	random *rand.Rand
	healed time.Duration
	// mostPruned is the last block that any correct replica has ever pruned.
	mostPruned uint64
	// calmAt is when the last delay ends that a fault or a scheduler has caused.
	calmAt    time.Duration
	turnAt    time.Duration // when a core last had something to do
	storedAt  time.Duration // when a replica last stored a block
	appliedAt time.Duration // when an application last got on
	// sloth multiplies the time between turns. Long ones make few, large frames, which is fast to simulate.
	sloth time.Duration

	replicas    []*replica
	connections []connection
	machine     machine
	scheduler   byzantine.Scheduler // may be nil
	wiretap     *wiretap            // may be nil
	log         log
	clients     clients

	report  Report
	failure error
	trace   io.Writer // may be nil
}

// Run plays a scenario and returns the first rule that it breaks. If trace is
// not nil, it gets a line for each message, block and fault.
func Run(s Scenario, trace io.Writer) (Report, error) {
	w, err := newWorld(s)
	if err != nil {
		return Report{}, err
	}
	w.trace = trace
	return w.run(w.play)
}

func newWorld(s Scenario) (*world, error) {
	w := &world{Scenario: s, q: s.Protocol.Quorum(s.N, s.F), random: rand.New(rand.NewPCG(s.Seed, 0x72756e)), healed: s.healedAt()}
	binary.BigEndian.PutUint64(w.Cluster[:], s.Seed)
	w.machine, w.wiretap = freeMachine{w}, newWiretap(w)
	w.sloth = pick[time.Duration](w.random, 1, 4, 6, 6, 8, 8)
	w.connections = make([]connection, s.N*s.N)
	w.report.Accusations = map[protocol.FaultKind]uint64{}
	w.log.start(w)
	w.clients.w = w
	suites, err := w.deal()
	if err != nil {
		return nil, err
	}
	for id, suite := range suites {
		w.replicas = append(w.replicas, newReplica(w, id, suite))
	}
	for _, a := range s.Adversaries {
		w.replicas[a.Replica].modes = a.Modes
	}
	switch s.Scheduler {
	case CoinScheduler:
		w.scheduler = byzantine.NewCoinAware(s.N, s.Profile.step(), w.toss)
	case HoldBackScheduler:
		w.scheduler = byzantine.HoldBack{Victim: s.Victim, N: s.N, Delay: holdBackDelay}
	}
	return w, nil
}

func (w *world) deal() ([]threshold.Suite, error) {
	suites := make([]threshold.Suite, w.N)
	if !w.RealCrypto {
		for id := range suites {
			suites[id] = &standIn{key: w.Seed, f: w.F, self: id}
		}
		return suites, nil
	}
	random := rand.NewChaCha8(w.Cluster)
	public, secrets, err := keys.Deal(w.N, w.F, random)
	for id, secret := range secrets {
		suites[id] = threshold.New(w.Cluster, public, secret, random)
	}
	return suites, err
}

// toss computes a coin from the shares of f+1 replicas.
func (w *world) toss(epoch uint64, proposer int, round uint32) bool {
	var coin threshold.Toss
	for _, r := range w.replicas[:w.q.OneCorrect()] {
		own, err := r.suite.CoinShare(epoch, proposer, round)
		switch {
		case err != nil:
			w.fail("cryptography", "%v", err)
			return false
		case coin == nil:
			coin = own
		default:
			coin.Add(r.id, own.Share())
		}
	}
	return coin.Value()
}

// run starts the replicas, calls play, and turns a panic into a failure.
func (w *world) run(play func()) (report Report, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			w.fail("no panic", "%v\n%s", cause, debug.Stack())
		}
		for _, r := range w.replicas {
			r.halt()
		}
		w.report.Blocks, w.report.Txs, w.report.Elapsed = w.log.height(), w.log.length(), w.log.grewAt
		report, err = w.report, w.failure
	}()
	for _, r := range w.replicas {
		r.boot()
	}
	play()
	return
}

// play runs the scenario until all is committed, then until all is quiet.
func (w *world) play() {
	for _, f := range w.Faults {
		w.at(f.At, func() { w.strike(f) })
	}
	for _, r := range w.Requests {
		w.at(r.At, func() { w.clients.start(r, nil) })
	}
	for _, a := range w.Adversaries {
		for _, at := range a.Ticks {
			w.at(at, w.replicas[a.Replica].tick)
		}
	}
	w.scheduleDamage()
	w.runUntil(w.healed, func() bool { return false })
	w.settle()
	w.settleApplications()
	w.awaitRepairs()
}

// runUntil fires events up to a time, and reports whether done came first.
func (w *world) runUntil(limit time.Duration, done func() bool) bool {
	for w.failure == nil && !done() {
		if !w.step(limit) {
			return false
		}
	}
	return true
}

func (w *world) strike(f Fault) {
	writing := func(r *replica) bool { return f.Replicas.Has(r.id) && (r.disk.syncing || r.disk.storing) }
	if wait := min(f.Aim, w.Profile.Sync/2); wait > 0 && !slices.ContainsFunc(w.replicas, writing) {
		f.Aim -= wait
		w.after(wait, func() { w.strike(f) })
		return
	}
	w.tracef("%s of %v for %v", f.Kind, members(f.Replicas), f.For)
	w.report.count(f, w.N)
	for _, r := range w.replicas {
		switch {
		case !f.Replicas.Has(r.id):
		case f.Kind == Crash:
			r.crash(f.For/2 + w.upTo(f.For/2))
		default:
			for peer := range w.N {
				if !f.Replicas.Has(peer) {
					w.sever(r.id, peer, f)
				}
			}
		}
	}
}

func (w *world) upTo(most time.Duration) time.Duration {
	return time.Duration(w.random.Int64N(int64(most) + 1))
}

// vary draws how long something takes that typically takes a given time.
func (w *world) vary(typical time.Duration) time.Duration {
	if !w.Profile.Hostile {
		return typical + w.upTo(time.Duration(float64(typical)*w.Profile.Jitter))
	}
	delay := w.upTo(2 * typical)
	if w.now < w.healed && w.random.IntN(24) == 0 {
		for delay *= 4; w.random.IntN(2) == 0 && delay < patience/100; {
			delay *= 2
		}
		w.calmAt = max(w.calmAt, w.now+delay*w.sloth)
	}
	return delay
}

func members(set protocol.Set) (replicas []int) {
	for replica := range protocol.MaxReplicas {
		if set.Has(replica) {
			replicas = append(replicas, replica)
		}
	}
	return replicas
}
