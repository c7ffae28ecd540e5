package sim

import (
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/internal/core/threshold"
	"github.com/mibft/mib/internal/core/window"
	"github.com/mibft/mib/internal/lab/byzantine"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// replica drives one core as the pipeline would, and is its core.Host.
type replica struct {
	w            *world
	id           int
	suite        threshold.Suite
	modes        []string // empty if it is correct
	disk         disk
	app          application
	diskSlowness time.Duration // a factor
	links        []link
	sendingUntil time.Duration // when its network card is free
	life         uint64        // counts crashes
	downUntil    time.Duration
	image        image // what a crash rolls its disk back to
	skipped      bool  // it has begun a checkpoint, in any life
	rot          rot
	process
}

// process is what a crash wipes out.
type process struct {
	core        *core.Core // nil while it is down
	window      *window.Window
	adversaries []*byzantine.Adversary
	maxFrames   [wire.LaneCount]int
	bootedAt    time.Duration
	pausedUntil []time.Duration // by peer
	sessions    []uint64        // by peer: the connection that the core knows of, or 0

	inbox, spare []func()
	scheduled    bool
	wakeAt       time.Duration
	turns, jobs  int
	submissions  []submission

	wholeAt       uint64 // the end of its window when that was last checked
	knowsRollback bool
}

func newReplica(w *world, id int, suite threshold.Suite) *replica {
	r := &replica{w: w, id: id, suite: suite, links: make([]link, w.N), diskSlowness: w.slowness()}
	r.disk.r = r
	for peer := range r.links {
		r.links[peer].slowness = w.slowness()
	}
	return r
}

func (w *world) slowness() time.Duration {
	if w.Profile.Hostile {
		return pick[time.Duration](w.random, 1, 1, 1, 1, 1, 1, 3, 8)
	}
	return 1
}

func (r *replica) has(mode string) bool { return slices.Contains(r.modes, mode) }

// correct replicas are those that do not count among the f.
func (r *replica) correct() bool { return len(r.modes) == 0 }

// honest replicas include one that has lost its disk or a part of it, and so its promises.
func (r *replica) honest() bool { return isHonest(r.modes) }

func isHonest(modes []string) bool {
	return !slices.ContainsFunc(modes, func(mode string) bool { return mode != LostDisk && mode != RolledBack })
}

func (r *replica) boot() {
	w := r.w
	if r.core != nil || r.has(Stopped) || w.now < r.downUntil {
		return
	}
	r.bootedAt, r.sessions, r.pausedUntil = w.now, make([]uint64, w.N), make([]time.Duration, w.N)
	if err := r.recover(); err != nil {
		w.fail("recovery", "replica %d cannot start: %v", r.id, err)
		return
	}
	w.tracef("replica %d starts from %+v", r.id, r.disk.durable)
	r.maxFrames = r.core.MaxFrames()
	r.wake()
	for peer := range w.N {
		w.dial(r.id, peer)
	}
}

func (r *replica) recover() error {
	cfg, err := r.config()
	if err != nil {
		return err
	}
	if r.core, err = core.New(cfg, r.disk.ledger()); err != nil {
		return err
	}
	if r.w.ShortLinks {
		r.core.SetRoundTrip(1)
	}
	r.setTime()
	r.reportDamage()
	for _, record := range r.disk.replay() {
		// The real ledger lends a record only for the call.
		lent := wire.CopyBuffer(record.data)
		err := r.core.Restore(lent.B)
		lent.Release()
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *replica) config() (cfg core.Config, err error) {
	w := r.w
	if r.window, err = window.New(w.DuplicateWindow, w.Seed); err != nil {
		return cfg, err
	}
	end := w.log.blocks[r.disk.durable.height].header.End()
	first := max(end-min(end, uint64(w.DuplicateWindow)), r.disk.durable.firstID)
	r.window.Reset(first)
	r.loadWindow(first)
	cfg = core.Config{
		Params: w.Params, Self: r.id, Batch: w.MaxBatch, Depth: w.Depth, FetchBytes: w.FetchBytes, UnvouchedBytes: w.unvouchedBytes(), NoHandOver: w.NoHandOver,
		AlwaysShards: w.AlwaysShards.Has(r.id), Suite: r.suite, Window: r.window, Random: rand.New(rand.NewPCG(w.random.Uint64(), 0)),
		Network: r, Disk: rottingDisk{&r.disk}, Host: r,
		PreferBlocks: w.PreferBlocks.Has(r.id) || w.Archives.Has(r.id) || w.Snapshots.Runs.Has(r.id), Rejoin: r.has(LostDisk),
	}
	if cfg.Snapshots, err = r.app.open(r); err != nil {
		return cfg, err
	}
	for _, mode := range r.modes {
		if mode == NeverReads || mode == LostDisk || mode == RolledBack {
			continue
		}
		adversary, err := byzantine.Wrap(mode, &cfg, cfg.Network)
		if err != nil {
			return cfg, err
		}
		cfg.Network, r.adversaries = adversary, append(r.adversaries, adversary)
	}
	return cfg, nil
}

// crash cuts the power for a time.
func (r *replica) crash(downtime time.Duration) {
	w := r.w
	r.downUntil = max(r.downUntil, w.now+downtime)
	w.at(r.downUntil, r.boot)
	if r.core == nil {
		return
	}
	if r.has(LostDisk) {
		r.disk = disk{r: r}
	}
	if r.disk.losePower(); r.has(RolledBack) {
		r.disk.rollBack()
	}
	r.app.losePower()
	for _, s := range r.submissions {
		w.clients.retry(s.request)
	}
	r.halt()
	for peer := range w.N {
		w.hangUp(r.id, peer)
	}
}

func (r *replica) halt() {
	if r.core != nil {
		if r.correct() {
			r.w.report.addStats(r.core.Stats())
		}
		r.window.Close()
	}
	r.life++
	r.process = process{}
}

// after calls fire later, unless the replica crashes first.
func (r *replica) after(delay time.Duration, fire func()) {
	life := r.life
	r.w.after(delay, func() {
		if r.life == life {
			fire()
		}
	})
}

// post queues an input for the core's next turn.
func (r *replica) post(input func()) {
	if r.core != nil {
		r.inbox = append(r.inbox, input)
		r.wake()
	}
}

func (r *replica) wake() {
	if !r.scheduled {
		r.scheduled = true
		r.w.machine.schedule(r)
	}
}

// A process's clock starts afresh, just above zero.
func (r *replica) clockOffset() time.Duration { return r.bootedAt - 1 }

func (r *replica) setTime() { r.core.SetTime(r.w.now - r.clockOffset()) }

// Footprint walks all state, so it is checked only every so many turns.
const footprintTurns = 8

// turn gives the core its waiting inputs and flushes it.
func (r *replica) turn() {
	inputs := r.inbox
	r.inbox, r.scheduled, r.w.turnAt = r.spare[:0], false, r.w.now
	r.setTime()
	for _, input := range inputs {
		input()
	}
	clear(inputs)
	r.spare = inputs
	r.app.deliver()
	r.setAlarm(r.core.Flush())
	r.checkRollback()
	r.disk.stampJournal()
	r.disk.syncJournal()
	if err := r.core.Err(); err != nil && r.honest() {
		r.w.fail("agreement", "replica %d stopped: %v", r.id, err)
	}
	if r.turns++; r.turns%footprintTurns == 0 && r.correct() && r.w.wiretap != nil {
		r.w.wiretap.checkFootprint(r)
	}
}

// setAlarm wakes the core at the time it last asked for and no other, so that a
// forgotten timer shows.
func (r *replica) setAlarm(at time.Duration) {
	if at == r.wakeAt {
		return
	}
	if r.wakeAt = at; at != 0 {
		r.after(at+r.clockOffset()-r.w.now, func() {
			if r.wakeAt == at {
				r.wakeAt = 0
				r.wake()
			}
		})
	}
}

func (r *replica) tick() {
	r.post(func() {
		for _, a := range r.adversaries {
			a.Tick()
		}
	})
}

// Run implements core.Host.
func (r *replica) Run(j *core.Job) {
	r.jobs++
	r.w.machine.work(r, j, func() {
		r.post(func() {
			r.jobs--
			r.core.Finish(j)
		})
	})
}

// Acknowledge implements core.Host.
func (r *replica) Acknowledge(t *mempool.Ticket) { r.w.clients.answered(r, t) }

// Accuse implements core.Host. A faulty replica's word counts for nothing.
func (r *replica) Accuse(f protocol.Fault) {
	if !r.correct() {
		return
	}
	r.w.report.Accusations[f.Kind]++
	if r.w.replicas[f.Replica].correct() {
		r.w.fail("no false accusation", "replica %d accuses the correct replica %d of %s", r.id, f.Replica, f.Kind)
	}
}

// Observe implements core.Host.
func (r *replica) Observe(stage core.Stage, spent time.Duration) {
	if r.correct() {
		r.w.report.Stages[stage].add(spent)
	}
}

// Warn implements core.Host. Only pruning and damage can make a read of this disk fail.
func (r *replica) Warn(err error) {
	if r.w.Retain == 0 && !errors.Is(err, errDamaged) {
		r.w.fail("catch-up", "replica %d: %v", r.id, err)
	}
}
