package pipeline

import (
	"cmp"
	"sync"
	"time"

	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/protocol"
)

// mail is what other goroutines have left for the loop.
type mail struct {
	submissions []*Submission
	jobs        []*core.Job
	synced      uint64 // journal records, or 0 for no news
	stored      uint64 // ledger writes, or 0 for no news
	err         error
}

// inbox collects mail. Whatever is in it is paid for elsewhere, so it needs no bound.
type inbox struct {
	mu     sync.Mutex
	mail   mail
	signal chan struct{}
}

func (i *inbox) post(add func(*mail)) {
	i.mu.Lock()
	add(&i.mail)
	i.mu.Unlock()
	select {
	case i.signal <- struct{}{}:
	default:
	}
}

// swap trades handled mail, for its memory, against the waiting mail.
func (i *inbox) swap(old mail) mail {
	clear(old.submissions)
	clear(old.jobs)
	i.mu.Lock()
	defer i.mu.Unlock()
	waiting := i.mail
	i.mail = mail{submissions: old.submissions[:0], jobs: old.jobs[:0]}
	return waiting
}

// takeJobs leaves all other mail for the loop.
func (i *inbox) takeJobs() (jobs []*core.Job) {
	i.mu.Lock()
	defer i.mu.Unlock()
	jobs, i.mail.jobs = i.mail.jobs, nil
	return jobs
}

// now is the core's clock, which must be above zero.
func (r *Replica) now() time.Duration { return time.Since(r.started) + time.Hour }

func (r *Replica) run() {
	setStage(labelCore)
	running, err := r.found()
	for running {
		setStage(labelCore)
		if running, err = r.loop(); running {
			err = r.reseat()
			running = err == nil
		}
	}
	r.mu.Lock()
	r.stopped = true
	r.mu.Unlock()
	if closeErr := r.release(); err == nil {
		err = closeErr
	}
	r.err = withRemedy(err, r.upkeep.dir)
	close(r.done)
}

// loop drives one core, until it is wound down or the replica stops.
func (r *Replica) loop() (wound bool, err error) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	ticks, tick := unprompted(r.network)
	var m mail
	for {
		select {
		case <-r.stop:
			return false, nil
		case <-r.ledger.Failed():
			return false, r.ledger.Err()
		case <-r.links.transport.Ready():
		case <-r.inbox.signal:
		case <-timer.C:
		case <-ticks:
			tick()
		}
		if m = r.inbox.swap(m); m.err != nil {
			return false, m.err
		}
		wake, err := r.step(&m)
		if err != nil || wake == woundDown {
			return err == nil, err
		}
		if wake == 0 {
			timer.Stop()
		} else {
			timer.Reset(wake - r.now())
		}
	}
}

// woundDown is the time at which to wake a core that is to be replaced.
const woundDown time.Duration = -1

// step gives the core all that has happened, and starts all that it asks for.
func (r *Replica) step(m *mail) (wake time.Duration, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.now()
	r.core.SetTime(now)
	r.measureLinks(now)
	r.disk.report(r.core, m)
	for _, job := range m.jobs {
		r.core.Finish(job)
	}
	r.links.deliver(r.core, host{r})
	r.deliverSnapshots()
	for _, s := range m.submissions {
		r.submit(s)
	}
	wake = r.core.Flush()
	r.disk.flush(r.core.SyncWanted())
	r.links.transport.Flush()
	r.raiseAlarms()
	if r.members.Load().revision != r.core.ChangesRevision() {
		r.publishMembers()
	}
	if r.core.Retired() {
		return 0, cmp.Or(r.config.Replica.Retire(), ErrRetired)
	}
	if r.core.Wound() {
		wake = woundDown
	}
	return wake, r.core.Err()
}

// host is the replica as the core sees it.
type host struct{ r *Replica }

func (h host) Run(job *core.Job) { h.r.workers.run(job) }

func (h host) Acknowledge(t *mempool.Ticket) { h.r.acknowledge(t) }

func (h host) Observe(stage core.Stage, took time.Duration) { h.r.timings.stages[stage].observe(took) }

func (h host) Warn(err error) { h.r.warn(err) }

func (h host) Accuse(fault protocol.Fault) { h.r.faults.record(fault, h.r.now()) }

func (h host) Inquire(tag int, address string, question []byte) {
	h.r.links.transport.Inquire(tag, address, question)
}

func (h host) Reconnect(peer int) { h.r.links.transport.Reconnect(peer) }

func (h host) Pause(peer int, d time.Duration) {
	h.r.links.transport.Throttle(peer, d)
	h.r.faults.recordPause(peer, d, h.r.now())
}
